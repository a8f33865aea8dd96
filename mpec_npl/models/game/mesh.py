"""States and actions as arrays that broadcast, and what the shape of a result reveals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import Names, as_array, call, frozen
from mpec_npl.models.space import ChoiceSpace

# Thirteen firms with five market sizes need 3.4e8.
MAX_CELLS = 400_000_000
# NumPy iterates over no more.
_MOST_AXES = 32


class Mesh:
    """One axis for each state variable, then one for each player's action."""

    def __init__(self, space: ChoiceSpace) -> None:
        players, actions, size = space.shape
        self.space, self.profiles = space, actions**players
        if size * self.profiles > MAX_CELLS:
            raise InputError(
                f"The game has {size:,} states and {self.profiles:,} action profiles; their "
                f"product may be at most {MAX_CELLS:,}. Use fewer players or coarser grids."
            )
        self.variables = len(space.states)
        axes = self.variables + players
        check_count("The number of state variables plus players", axes, 1, _MOST_AXES)
        self.shape = (*space.grid_shape, *[actions] * players)
        self._axes = np.ix_(*space.states.values(), *[space.actions] * players)

    @property
    def x(self) -> dict[str, Array]:
        """The state variables by name."""
        return Names(
            "state variable", zip(self.space.states, map(frozen, self._axes), strict=False)
        )

    @property
    def a(self) -> list[Array]:
        """The players' actions."""
        return list(map(frozen, self._axes[self.variables :]))

    def fit(self, values: Any, what: str, dtype: type = float) -> Array:
        """A user's result with one axis for each of the mesh's, of length one where unused."""
        array: Array = as_array(values, what, dtype)
        if array.size == 1:
            array = array.reshape([1] * len(self.shape))
        if array.ndim != len(self.shape) or any(
            length not in (1, full) for length, full in zip(array.shape, self.shape, strict=True)
        ):
            raise InputError(
                f"{what} has shape {array.shape}. Compute it elementwise from x and a, so that it "
                f"broadcasts to {self.shape}."
            )
        if dtype is float and not np.isfinite(array).all():
            cell = np.argwhere(~np.isfinite(array))[0][: self.variables]
            state = (
                int(np.ravel_multi_index(tuple(cell), self.space.grid_shape)) if len(cell) else 0
            )
            raise InputError(
                f"{what} is NaN or infinite at {self.space.describe(state)}. Make it finite in "
                "every state and for every action, unavailable ones too."
            )
        return array

    def involves_rivals(self, array: Array, player: int) -> bool:
        """Whether the array varies with another player's action."""
        return any(n > 1 and j != player for j, n in enumerate(array.shape[self.variables :]))

    def depth(self, array: Array) -> int:
        """How many leading state variables cover all that the array varies with."""
        used = [axis + 1 for axis in range(self.variables) if array.shape[axis] > 1]
        return max(used, default=0)

    def by_own_action(self, array: Array) -> Array:
        """An array that involves no rival, as (A, S)."""
        flat = array.reshape(*array.shape[: self.variables], -1)
        _, actions, size = self.space.shape
        return np.broadcast_to(flat, (*self.space.grid_shape, actions)).reshape(size, actions).T

    def by_context(self, array: Array, depth: int) -> Array:
        """An array as (G, J): the values of the first `depth` variables, by action profile."""
        shape = (
            *self.shape[:depth],
            *[1] * (self.variables - depth),
            *self.shape[self.variables :],
        )
        return np.broadcast_to(array, shape).reshape(self.contexts(depth), self.profiles)

    def contexts(self, depth: int) -> int:
        """G: the number of values of the first `depth` variables."""
        return math.prod(self.shape[:depth])

    def availability(self, rule: Callable[..., Any]) -> Array:
        """A user's rule for the available actions, as booleans (N, A, S)."""
        tables = []
        for i in range(self.space.players):
            signature = "available(i, x, a)"
            allowed = self.fit(call(signature, rule, i, self.x, self.a), signature, bool)
            if self.involves_rivals(allowed, i):
                raise InputError("available(i, x, a) may use a[i], but not the rivals' actions.")
            tables.append(self.by_own_action(allowed))
        return np.array(tables)

    def feasible(self, depth: int) -> Array:
        """Whether each action profile can occur in each context, (G, J)."""
        own = self.space.available.reshape(*self.space.shape[:2], self.contexts(depth), -1)
        joint = np.ones((own.shape[2], 1), dtype=bool)
        for allowed in own.max(axis=-1):
            joint = (joint[:, :, None] & allowed.T[:, None]).reshape(len(joint), -1)
        return joint
