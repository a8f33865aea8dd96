"""States and actions as arrays that broadcast, and what the shape of a result reveals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import Names, as_array, call, frozen
from mpec_npl.models.space import ChoiceSpace

# NumPy iterates over no more.
_MOST_AXES = 32


class Axes:
    """The axes of the grid of states, then one for each player's action.

    The first `fixed` axes need no transition: the kind of market, and the period if there is a
    `horizon`. The state variables after them are the `moving` ones, with `inner_size` values.
    """

    def __init__(self, space: ChoiceSpace) -> None:
        players, actions, _ = space.shape
        self.space, self.horizon = space, space.horizon
        self.profiles: int = actions**players
        self.variables = len(space.axes)
        self.moving = dict(list(space.states.items())[bool(self.horizon) :])
        self.fixed = self.variables - len(self.moving)
        self.inner_size: int = math.prod(map(len, self.moving.values()))
        axes = self.variables + players
        check_count("The number of state variables plus players", axes, 1, _MOST_AXES)
        self.shape = (*space.grid_shape, *[actions] * players)
        self._states = space.open_grid(players)
        self._actions = np.ix_(*[[0]] * self.variables, *[space.actions] * players)[-players:]

    @property
    def x(self) -> dict[str, Array]:
        """The covariates and the state variables by name."""
        return Names("state variable", ((k, frozen(v)) for k, v in self._states.items()))

    @property
    def a(self) -> list[Array]:
        """The players' actions."""
        return list(map(frozen, self._actions))

    def fit(self, values: Any, what: str, dtype: type = float) -> Array:
        """A user's result with all the axes, of length one where unused."""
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
            raise InputError(
                f"{what} is NaN or infinite at {self.describe(~np.isfinite(array))}. Make it "
                "finite in every state and for every action, unavailable ones too."
            )
        return array

    def involves_rivals(self, array: Array, player: int) -> bool:
        """Whether the array varies with another player's action."""
        return any(n > 1 and j != player for j, n in enumerate(array.shape[self.variables :]))

    def ignores_action(self, array: Array, player: int) -> Array:
        """The states in which the array does not vary with this player's action, (S,)."""
        same = np.ptp(array, axis=self.variables + player, keepdims=True) == 0
        same = same.all(axis=tuple(range(self.variables, array.ndim)))
        return np.broadcast_to(same, self.space.grid_shape).ravel()

    def depth(self, array: Array) -> int:
        """How many leading state variables cover all that the array varies with."""
        used = [axis + 1 for axis in range(self.variables) if array.shape[axis] > 1]
        return max(used, default=0)

    def by_own_action(self, array: Array) -> Array:
        """An array that involves no rival, as (A, S)."""
        flat = array.reshape(*array.shape[: self.variables], -1)
        _, actions, size = self.space.shape
        return np.broadcast_to(flat, (*self.space.grid_shape, actions)).reshape(size, actions).T

    def by_group(self, array: Array, depth: int) -> Array:
        """An array as (G, J): the values of the first `depth` variables, by action profile."""
        shape = (
            *self.shape[:depth],
            *[1] * (self.variables - depth),
            *self.shape[self.variables :],
        )
        return np.broadcast_to(array, shape).reshape(self.groups(depth), self.profiles)

    def groups(self, depth: int) -> int:
        """G: the number of values of the first `depth` variables."""
        return math.prod(self.shape[:depth])

    def flags(self, name: str, rule: Callable[..., Any]) -> list[Array]:
        """A user's rule `name(i, x, a)` about each player's own action, as booleans."""
        signature, tables = f"{name}(i, x, a)", []
        for i in range(self.space.players):
            tables.append(self.fit(call(signature, rule, i, self.x, self.a), signature, bool))
            if self.involves_rivals(tables[i], i):
                raise InputError(f"{signature} may use a[i], but not the rivals' actions.")
        return tables

    def availability(self, rule: Callable[..., Any]) -> Array:
        """A user's rule for the available actions, as booleans (N, A, S)."""
        return np.array([self.by_own_action(table) for table in self.flags("available", rule)])

    def by_state(self, values: Any, what: str) -> Array:
        """A user's result that involves no action, as (S,)."""
        return self.by_group(self.fit(values, what), self.variables)[:, 0]

    def feasible(self, shape: tuple[int, ...]) -> Array:
        """Whether each cell of a result of this shape can occur, given the available actions."""
        space, possible = self.space, np.ones(shape, dtype=bool)
        unused = tuple(axis for axis, length in enumerate(shape) if length == 1)
        for i, allowed in enumerate(space.available):
            lengths = [len(allowed) if j == i else 1 for j in range(space.players)]
            table = allowed.T.reshape(*self.shape[: self.variables], *lengths)
            possible &= table.any(axis=unused, keepdims=True)
        return possible

    def describe(self, cells: Array) -> str:
        """The state of the first true cell of a result, in words."""
        cell = np.argwhere(cells)[0][: self.variables]
        grid = self.shape[: self.variables]
        return self.space.describe(int(np.ravel_multi_index(tuple(cell), grid)) if grid else 0)
