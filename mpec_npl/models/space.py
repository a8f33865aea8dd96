"""Who chooses what in which states, and the coordinates of their choice probabilities."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from mpec_npl.arrays import Array, over_actions
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import Names, as_array, frozen
from mpec_npl.models.kinds import ONE_KIND, Kinds
from mpec_npl.numerics.partition import Partition

Grid: TypeAlias = Sequence[float] | Array
#: The covariates' names, or their values once these are known.
Covariates: TypeAlias = Sequence[str] | Kinds

# In one kind of market, and in all kinds together.
MAX_STATES = 2_000_000
MAX_ALL_STATES = 10_000_000
MAX_PLAYERS = 13
MAX_ACTIONS = 100
SMALLEST_PROBABILITY = 1e-10


class ChoiceSpace:
    """The product grid of states, the players and their actions.

    States are numbered in C order: the last variable moves fastest. Choice probabilities (CCPs)
    have shape (N, A, S). Their L *free coordinates* leave out unavailable actions and, for each
    player and state, the first available one.

    Covariates share one leading axis of the grid, which runs over the `kinds` of market. A space
    that has only their names is `pending`: it has no such axis yet, and nothing is solved on it.
    """

    #: How many players share each row of CCPs.
    pooled = 1
    #: How many players a space of this kind can have.
    most_players = MAX_PLAYERS

    #: T, where the first state variable is the period of a finite horizon.
    horizon = 0

    def __init__(
        self,
        states: Mapping[str, Grid],
        players: int,
        actions: int | Grid,
        covariates: Covariates = (),
    ) -> None:
        if not isinstance(states, Mapping) or not all(isinstance(name, str) for name in states):
            raise InputError('states must give each variable by name, as in {"size": [1, 2, 3]}.')
        check_count("The number of players", players, 1, MAX_PLAYERS)
        labels = range(actions) if isinstance(actions, int | np.integer) else actions
        check_count("The number of actions", _length("actions", labels), 2, MAX_ACTIONS)
        lengths = [_length(name, values) for name, values in states.items()]
        check_count("The number of states", math.prod(lengths), 1, MAX_STATES)
        self.states = {name: _grid(name, values) for name, values in states.items()}
        self.kinds = covariates if isinstance(covariates, Kinds) else ONE_KIND
        named = covariates.columns if isinstance(covariates, Kinds) else covariates
        self.covariates = _names(named, states)
        self.pending = bool(self.covariates) and not self.kinds.columns
        leading = [dict(self.kinds.columns)] if self.kinds.columns else []
        #: For each axis of the grid, the variables that lie along it.
        self.axes = (*leading, *({name: grid} for name, grid in self.states.items()))
        self.grid_shape = (*[len(self.kinds)] * len(leading), *lengths)
        if math.prod(self.grid_shape) > MAX_ALL_STATES:
            raise InputError(
                f"{len(self.kinds):,} kinds of market with {math.prod(lengths):,} states each "
                f"exceed {MAX_ALL_STATES:,} states. Round the covariates, so that more markets "
                "are alike, or use coarser grids."
            )
        self.actions = _grid("actions", labels)
        self.players = players
        self.size = math.prod(self.grid_shape)
        self.shape = (players, len(self.actions), self.size)
        self.restrict(np.ones(self.shape, dtype=bool))
        #: The variables that never move.
        self.permanent = tuple(self.kinds.columns)

    @property
    def observed(self) -> "ChoiceSpace":
        """The states that data show: all of them, unless markets have unobserved types."""
        return self

    def separate(self, permanent: Iterable[str]) -> None:
        """Declare, before `blocks` is used, state variables whose values never communicate."""
        self.permanent = tuple(dict.fromkeys([*self.permanent, *permanent]))

    @cached_property
    def blocks(self) -> Partition:
        """The parts of S that never communicate: one for each value of the permanent variables."""
        shape = [
            length if axis.keys() <= {*self.permanent} else 1
            for axis, length in zip(self.axes, self.grid_shape, strict=True)
        ]
        label = np.arange(math.prod(shape)).reshape(shape)
        return Partition(np.broadcast_to(label, self.grid_shape).ravel(), label.size)

    @cached_property
    def free_blocks(self) -> Partition:
        """The same blocks, of the L free coordinates."""
        label = np.broadcast_to(self.blocks.label, self.shape)
        return Partition(self.pack(label), self.blocks.count)

    def part(self, states: slice) -> "ChoiceSpace":
        """Some consecutive blocks as a space of their own, whose states are only numbered."""
        width = self.blocks.width
        grids = {"block": range((states.stop - states.start) // width), "state": range(width)}
        part = ChoiceSpace(grids, self.shape[0], self.actions)
        part.separate(["block"])
        if not self.complete:
            part._allow(self.available[..., states])
        return part

    def restrict(self, available: Array) -> None:
        """Set which actions can be taken: booleans of shape (N, A, S)."""
        if not available.any(axis=1).all():
            player, state = np.argwhere(~available.any(axis=1))[0]
            raise InputError(
                f"Player {player + 1} has no available action at {self.describe(state)}. "
                "Leave at least one."
            )
        if available.sum(axis=1).max() == 1:
            raise InputError("No player ever has a choice. Make two actions available somewhere.")
        self._allow(available)

    def _allow(self, available: Array) -> None:
        self.available = available
        self.complete = bool(available.all())
        self.reference = available & (available.cumsum(axis=1) == 1)
        self.free = available & ~self.reference
        self.dimension = int(self.free.sum())

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Each covariate's and state variable's value in every state: arrays of shape (S,)."""
        return {k: np.broadcast_to(v, self.grid_shape).ravel() for k, v in self.open_grid().items()}

    def open_grid(self, trailing: int = 0) -> dict[str, Array]:
        """Each variable along its own axis of the grid, with `trailing` further axes."""
        axes = len(self.axes) + trailing
        return {
            name: values.reshape([-1 if other == own else 1 for other in range(axes)])
            for own, axis in enumerate(self.axes)
            for name, values in axis.items()
        }

    def named_columns(self) -> dict[str, Array]:
        """The `x` of an author's function."""
        return Names("state variable", ((k, frozen(v)) for k, v in self.columns.items()))

    def matches(self, other: "ChoiceSpace") -> bool:
        """Whether counts on one space mean the same on the other."""
        return self is other or (
            list(self.states) == list(other.states)
            and self.kinds.matches(other.kinds)
            and np.array_equal(self.actions, other.actions)
            and np.array_equal(self.available, other.available)
            and all(np.array_equal(grid, other.states[k]) for k, grid in self.states.items())
        )

    def describe(self, state: int) -> str:
        """A state in words, for messages."""
        return self._describe(state, self.columns) or "the only state"

    def describe_block(self, block: int) -> str:
        """A block in words, for messages."""
        return self._describe(self.blocks.index[block, 0], self.permanent) or "every state"

    def _describe(self, state: int, names: Iterable[str]) -> str:
        return ", ".join(f"{name} = {self.columns[name][state]:g}" for name in names)

    def number(self, indices: Mapping[str, Array], action: Array) -> tuple[Array, Array]:
        """The state within its kind of market, (n,), and the actions (N, n), from grid indices."""
        state = np.zeros(action.shape[1], dtype=np.int32)
        for name, grid in self.states.items():
            state *= len(grid)
            state += indices[name]
        return state, action

    def cells(self, state: Array, action: Array) -> Array:
        """Where each choice of n rows lies in a flattened (N, A, S): (n,) and (N, n) to (N, n)."""
        players, actions, size = self.shape
        cells: Array = (np.arange(players)[:, None] * actions + action) * size + state
        return cells

    def by_player(self, table: Array) -> Array:
        """Each player's entries in every state: (shape[0], ..., S) to (players, ..., S)."""
        return table

    def uniform(self) -> Array:
        """Equal probabilities for the available actions, (N, A, S)."""
        return self.normalise(np.ones(self.shape))

    def normalise(self, weights: Array) -> Array:
        """Scale non-negative weights (N, A, S) to probabilities over the available actions."""
        weights = weights if self.complete else weights * self.available
        ccp: Array = weights / over_actions(np.add, weights)
        return ccp

    def clip(self, ccp: Array, floor: float = SMALLEST_PROBABILITY) -> Array:
        """Bring (N, A, S) into the interior of the simplex."""
        return self.normalise(np.clip(ccp, floor, 1 - floor))

    def pack(self, table: Array) -> Array:
        """The free coordinates: (..., N, A, S) to (..., L)."""
        if self.complete:
            return table[..., 1:, :].reshape(*table.shape[:-3], self.dimension)
        return table[..., self.free]

    def expand(self, change: Array) -> Array:
        """A change in the free coordinates as a change in all CCPs: (..., L) to (..., N, A, S)."""
        table = np.zeros((*change.shape[:-1], *self.shape))
        if self.complete:
            table[..., 1:, :] = change.reshape(table[..., 1:, :].shape)
            table[..., 0, :] = -table[..., 1:, :].sum(axis=-2)
        else:
            table[..., self.free] = change
            table -= self.reference * table.sum(axis=-2, keepdims=True)
        return table

    def pull(self, weights: Array) -> Array:
        """The transpose of `expand`: (..., N, A, S) to (..., L)."""
        return self.pack(weights - (weights * self.reference).sum(axis=-2, keepdims=True))

    def unpack(self, coordinates: Array) -> Array:
        """The CCPs that free coordinates stand for: (L,) to (N, A, S)."""
        ccp: Array = self.expand(coordinates) + self.reference
        return ccp

    def scores(self, change: Array, ccp: Array) -> Array:
        """d ln P for changes in the free coordinates: (..., L) to (..., N, A, S)."""
        return np.divide(self.expand(change), np.maximum(ccp, 1e-150))

    def read_ccp(self, values: object, what: str) -> Array:
        """Check a user's CCPs: (N, A, S), or (N, S) for the second of two actions.

        Those of a single market serve for every kind.
        """
        players, actions, size = self.shape
        try:
            ccp = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be an array of probabilities.") from None
        if ccp.shape[-1:] == (size // len(self.kinds),):
            ccp = np.tile(ccp, len(self.kinds))
        if actions == 2 and ccp.shape == (players, size):
            ccp = np.stack([1 - ccp, ccp], axis=1)
        if ccp.shape != self.shape:
            raise InputError(
                f"{what} must have shape {self.shape} (players, actions, states), not {ccp.shape}."
            )
        if not ((ccp >= 0).all() and np.allclose(ccp.sum(axis=1), 1, atol=1e-3, rtol=0)):
            raise InputError(f"{what} must lie in [0, 1] and sum to one over actions.")
        return self.clip(ccp)


def _names(covariates: Any, states: Mapping[str, Grid]) -> tuple[str, ...]:
    listed = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names: tuple[Any, ...] = tuple(covariates) if listed else (None,)
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f'covariates must be a list of names, as ["income"], not {covariates!r}.')
    for name in names:
        if name in states or names.count(name) > 1:
            raise InputError(f"Two covariates or state variables are named {name!r}. Rename one.")
    return names


def _length(name: str, values: Grid) -> int:
    try:
        return len(values)
    except (TypeError, OverflowError):
        raise InputError(f"Give {name} as a list of its values, not {values!r}.") from None


def _grid(name: str, values: Grid) -> Array:
    grid: Array = as_array(values, f"The grid of {name}", None)
    if grid.ndim != 1 or grid.dtype.kind not in "iuf" or not np.isfinite(grid).all():
        raise InputError(f"The values of {name} must be a list of finite numbers.")
    grid = widened(grid)
    if (np.diff(grid) <= 0).any():
        raise InputError(f"The values of {name} must be distinct and in increasing order.")
    return grid


def widened(values: Array) -> Array:
    """In 64 bits: narrow types overflow, and NumPy takes their logarithms in half precision."""
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def locate(values: Array, grid: Array) -> tuple[Array, Array]:
    """The index of the nearest grid point for each value, and whether the value is that point."""
    index = np.searchsorted((grid[1:] + grid[:-1]) / 2, values)
    return index, np.isclose(values, grid[index], rtol=1e-6, atol=1e-9)
