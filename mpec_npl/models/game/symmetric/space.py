"""The states of exchangeable players: what is common, one's own, and the rivals' unordered."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.game.symmetric import multisets
from mpec_npl.models.space import ChoiceSpace, Covariates, Grid

MAX_PLAYERS = 100
# Players times states times multisets of the rivals' actions. Each takes about 50 bytes.
MAX_CELLS = 60_000_000


class SymmetricSpace(ChoiceSpace):
    """States as the first player sees them, with one row of CCPs for all: `shape` is (1, A, S).

    A player's own variables make up one of K *own states*. The grid's axes are the common
    variables (C values together), the first player's, and one for the R multisets of the rivals'
    own states, so S = C·K·R. `columns` lists the rivals in increasing order.
    """

    most_players = MAX_PLAYERS

    def __init__(
        self,
        states: Mapping[str, Grid],
        players: int,
        actions: int | Grid,
        stems: bool | Sequence[str],
        covariates: Covariates = (),
    ) -> None:
        check_count("The number of players in a symmetric game", players, 2, MAX_PLAYERS)
        grids = _read_grids(states)
        #: The names of each player's own variables.
        self.own = _own_variables(grids, players, stems)
        self.common = [name for name in grids if not any(name in own for own in self.own)]
        self._own_shape = tuple(len(grids[name]) for name in self.own[0])
        self.own_states = math.prod(self._own_shape)
        ahead = {name: grids[name] for name in (*self.common, *self.own[0])}
        first = ChoiceSpace(ahead, 1, actions, covariates)
        profiles = multisets.count(self.own_states * len(first.actions), players - 1)
        if players * first.size * profiles > MAX_CELLS:
            raise InputError(
                f"Even with the rivals unordered, the game has {first.size * profiles:,} cases of "
                f"a state and the rivals' actions; with {players} players it may have "
                f"{MAX_CELLS // players:,}. Use fewer players or coarser grids."
            )
        #: The rivals' own states in each multiset, (R, N − 1).
        self.rivals = multisets.listing(self.own_states, players - 1)
        super().__init__({**ahead, "": range(len(self.rivals))}, 1, actions, covariates)
        self.states, self.players, self.pooled = grids, players, players
        self.axes = (*first.axes, self.own_values(self.rivals.T, first=1))

    def separate(self, permanent: Iterable[str]) -> None:
        # A permanent trait of the players makes no blocks, since a rival sees its own first.
        super().separate(name for name in permanent if name in self.common)

    def own_values(self, own: Array, first: int = 0) -> dict[str, Array]:
        """The variables of the players from `first` on, whose own states are the rows of `own`."""
        indices = np.indices(self._own_shape).reshape(-1, self.own_states)
        return {
            name: self.states[name][index][state]
            for names, state in zip(self.own[first:], own, strict=True)
            for name, index in zip(names, indices, strict=True)
        }

    def split(self, state: Array) -> tuple[Array, Array]:
        """The common part of n states, (n,), and each player's own state, (N, n)."""
        ahead, rivals = np.divmod(state, len(self.rivals))
        common, own = np.divmod(ahead, self.own_states)
        return common, np.vstack([own, self.rivals[rivals].T])

    def join(self, common: Array, own: Array) -> Array:
        """The states that `split` takes apart. The rivals may be in any order."""
        rivals = multisets.rank(own[1:].T, self.own_states)
        state: Array = (common * self.own_states + own[0]) * len(self.rivals) + rivals
        return state

    def values(self, common: Array, own: Array) -> dict[str, Array]:
        """Every covariate and state variable, (n,), with the players in the order of `own`."""
        state = common * (self.own_states * len(self.rivals))
        shared = {name: self.columns[name][state] for name in (*self.covariates, *self.common)}
        return shared | self.own_values(own)

    def seen_by(self, player: int, common: Array, own: Array, action: Array) -> tuple[Array, Array]:
        """The state as a player sees it, and the actions (N, n) in that state's order."""
        own, action = np.roll(own, -player, axis=0), np.roll(action, -player, axis=0)
        action[1:] = np.take_along_axis(action[1:], own[1:].argsort(axis=0, kind="stable"), axis=0)
        return self.join(common, own), action

    @cached_property
    def views(self) -> Array:
        """Each state as each of its players sees it, (N, S)."""
        common, own = self.split(np.arange(self.size))
        return np.array([self.join(common, np.roll(own, -j, axis=0)) for j in range(self.players)])

    def by_player(self, table: Array) -> Array:
        seen: Array = np.moveaxis(table[0].take(self.views, axis=-1), -2, 0)
        return seen

    def number(self, indices: Mapping[str, Array], action: Array) -> tuple[Array, Array]:
        def flat(names: Sequence[str]) -> Array:
            index = np.zeros(action.shape[1], dtype=np.int32)
            for name in names:
                index = index * len(self.states[name]) + indices[name]
            return index

        return self.seen_by(0, flat(self.common), np.array([*map(flat, self.own)]), action)

    def cells(self, state: Array, action: Array) -> Array:
        cells: Array = action.astype(np.int64) * self.size + self.views[:, state]
        return cells

    def matches(self, other: ChoiceSpace) -> bool:
        alike = isinstance(other, SymmetricSpace) and self.own == other.own
        return alike and self.players == other.players and super().matches(other)


def not_symmetric(difference: str) -> InputError:
    """The refusal of a game that was declared symmetric."""
    return InputError(
        f"The game is not symmetric: {difference}. Treat the players alike, or leave out symmetric."
    )


def _read_grids(states: Mapping[str, Grid]) -> dict[str, Array]:
    """Each grid is checked alone, since their product may be far too large."""
    if not isinstance(states, Mapping):
        return ChoiceSpace(states, 1, 2).states
    return {name: ChoiceSpace({name: grid}, 1, 2).states[name] for name, grid in states.items()}


def _own_variables(grids: Mapping[str, Array], players: int, stems: object) -> list[list[str]]:
    def numbered(stem: str) -> list[str]:
        return [f"{stem}{i + 1}" for i in range(players)]

    if stems is True:
        stems = [n[:-1] for n in grids if n.endswith("1") and {*numbered(n[:-1])} <= grids.keys()]
    if not isinstance(stems, list | tuple) or not all(isinstance(stem, str) for stem in stems):
        raise InputError(
            "symmetric must be True, or list the stems of each player's own state variables: "
            f'["capital"] for capital1 to capital{players}. It is {stems!r}.'
        )
    by_stem = [numbered(stem) for stem in dict.fromkeys(stems)]
    for names in by_stem:
        if missing := [name for name in names if name not in grids]:
            raise InputError(
                f"symmetric names {names[0][:-1]!r}, but {missing[0]} is no state variable. Give "
                f"each player one, from {names[0]} to {names[-1]}."
            )
        for name in names:
            if not np.array_equal(grids[name], grids[names[0]]):
                raise not_symmetric(f"{names[0]} and {name} take different values")
    return [[names[i] for names in by_stem] for i in range(players)]
