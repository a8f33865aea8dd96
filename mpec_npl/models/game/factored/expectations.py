"""Means over the players' actions of tables by post-decision state, with no table of profiles.

There are two ways. Where many states share their post-decision states, as all those of one market
size do in an entry game, the mean is a matrix product. Otherwise a compiled loop reads the table.
Both work in the precision of the table.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences
from mpec_npl.models.game.factored.law import FactoredLaw

# In single precision, smaller probabilities are dropped: their products would be slow subnormals.
_NEGLIGIBLE = 1e-9


class Expectations(ABC):
    """Means under CCPs (N, A, S). The players are served in `teams`, each apart from the others."""

    teams: list[range]

    def __init__(self, ccp: Array) -> None:
        self._ccps = {ccp.dtype: np.ascontiguousarray(ccp)}
        self._players, self._actions, self._size = ccp.shape

    def ccp(self, like: Array) -> Array:
        """The CCPs in the precision of another array."""
        if like.dtype not in self._ccps:
            ccp = self._ccps[np.dtype(float)]
            self._ccps[like.dtype] = ccp.astype(like.dtype) * (ccp > _NEGLIGIBLE)
        return self._ccps[like.dtype]

    @abstractmethod
    def expect(self, tables: Array, team: range) -> Array:
        """E[table_i(y) | x, a_i] for the n players of a team: (k, n, Y) to (k, n, A, S)."""

    @abstractmethod
    def expect_transposed(self, weights: Array, team: range) -> Array:
        """The transpose of `expect`."""

    @abstractmethod
    def effects(self, tables: Array, given: list[int], rivals: Sequence[int]) -> Array:
        """The slope of E[table(y) | x, the given players' actions] in each rival's P(b), b ≥ 1.

        P(0) falls to match. (k, Y) to (k, A^given, rivals, A − 1, S).
        """

    def _but(self, players: Sequence[int]) -> list[int]:
        return [j for j in range(self._players) if j not in players]


class LoopExpectations(Expectations):
    """Each mean reads the table at the Aᴺ post-decision states that a state leads to."""

    def __init__(self, law: FactoredLaw, ccp: Array) -> None:
        from mpec_npl.models.game.factored import kernels

        super().__init__(ccp)
        self._law, self._kernels = law, kernels
        self.teams = [range(i, i + 1) for i in range(self._players)]

    def _arguments(
        self, given: Sequence[int], like: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        others, inner = self._but(given), 2 if self._actions == 2 else 1
        own, far, near = (
            np.array(part, dtype=np.int64) for part in (given, others[:-inner], others[-inner:])
        )
        return self.ccp(like), self._law.offsets, own, far, near

    def _mean(self, tables: Array, given: Sequence[int]) -> Array:
        means = np.zeros((len(tables), self._actions ** len(given), self._size), tables.dtype)
        self._kernels.gather(*self._arguments(given, tables), np.ascontiguousarray(tables), means)
        return means

    def expect(self, tables: Array, team: range) -> Array:
        return self._mean(tables[:, 0], team)[:, None]

    def expect_transposed(self, weights: Array, team: range) -> Array:
        tables = np.zeros((len(weights), self._law.size), weights.dtype)
        own = np.ascontiguousarray(weights[:, 0])
        self._kernels.scatter(*self._arguments(team, weights), own, tables)
        return tables[:, None]

    def effects(self, tables: Array, given: list[int], rivals: Sequence[int]) -> Array:
        shape = (len(tables), self._actions ** len(given), self._actions, self._size)
        effects = np.empty((*shape[:2], len(rivals), self._actions - 1, self._size), tables.dtype)
        for place, j in enumerate(rivals):
            effects[:, :, place] = differences(self._mean(tables, [*given, j]).reshape(shape))
        return effects


class Groups:
    """The post-decision states, where they depend on the state through its first variables alone.

    A state is a pair (group g, rest r), as in `Tables`.
    """

    def __init__(self, law: FactoredLaw, depth: int) -> None:
        axes = law.axes
        self.count, self._size = axes.groups(depth), law.size
        after = sum(axes.by_group(term, depth) for term in law.terms)
        self._after = np.reshape(after, (self.count, *axes.shape[axes.variables :]))
        self._spreads: dict[range, Any] = {}

    def after(self, first: Sequence[int]) -> Array:
        """y(g, a), with the actions of some players first: (G, A^first, A^others)."""
        moved = np.moveaxis(self._after, np.add(first, 1), np.arange(len(first)) + 1)
        return moved.reshape(self.count, moved.shape[1] ** len(first), -1)

    def spread(self, team: range) -> Any:
        """The sparse matrix (Y, G·J) that adds up a table in the order of `after(team)`."""
        if team not in self._spreads:
            after = self.after(team).ravel()
            entries = np.ones(len(after), np.float32), (after, np.arange(len(after)))
            self._spreads[team] = sparse.csr_array(entries, shape=(self._size, len(after)))
        return self._spreads[team]


class ProductExpectations(Expectations):
    """The players outside a team are averaged over by one matrix product for each group.

    With three teams, that product's table has A^(2N/3) rows and its result A^(N/3).
    """

    def __init__(self, groups: Groups, ccp: Array) -> None:
        super().__init__(ccp)
        self._groups = groups
        ends = sorted({self._players * k // 3 for k in range(4)})
        self.teams = [range(*pair) for pair in pairwise(ends)]
        self._joints: dict[tuple[Any, ...], Array] = {}

    def _joint(self, players: Sequence[int], like: Array, keep: bool = True) -> Array:
        """The distribution of these players' profiles, (A^players, S)."""
        key = (like.dtype, *players)
        if key in self._joints:
            return self._joints[key]
        if len(players) < 2:
            return self.ccp(like)[players[0]] if players else np.ones((1, self._size), like.dtype)
        half = len(players) // 2
        left, right = (self._joint(part, like, keep) for part in (players[:half], players[half:]))
        if like.dtype != float:
            left, right = (part * (part > _NEGLIGIBLE) for part in (left, right))
        joint: Array = (left[:, None] * right).reshape(-1, self._size)
        if keep:
            self._joints[key] = joint
        return joint

    def _others(self, kept: Sequence[int], like: Array) -> Array:
        """The distribution of the other players' profiles by group, (G, A^others, R)."""
        joint = self._joint(self._but(kept), like, keep=kept in self.teams)
        return joint.reshape(len(joint), self._groups.count, -1).swapaxes(0, 1)

    def _mean(self, tables: Array, kept: Sequence[int]) -> Array:
        """E[table(y) | x, the kept players' actions]: (k, Y) to (k, A^kept, S)."""
        others = self._others(kept, tables)
        groups, profiles, rest = others.shape
        rows = tables.take(self._groups.after(kept), axis=1).swapaxes(0, 1)
        rows = rows.reshape(groups, -1, profiles)
        means = np.empty((rows.shape[1], groups, rest), tables.dtype)
        np.matmul(rows, others, out=means.swapaxes(0, 1))
        return means.reshape(len(tables), -1, self._size)

    def _mates(self, i: int, team: Sequence[int], like: Array) -> Array:
        """The distribution of the actions before and after i's in its team, (A^b, A^c, S)."""
        joint = self._joint([j for j in team if j != i], like)
        return joint.reshape(self._actions ** team.index(i), -1, self._size)

    def _single_out(self, means: Array, i: int, team: Sequence[int]) -> Array:
        """Average over i's team-mates: (k, A^team, S) to (k, A, S)."""
        mates = self._mates(i, team, means)
        split = means.reshape(len(means), len(mates), self._actions, -1, self._size)
        own: Array = np.einsum("kbacs,bcs->kas", split, mates)
        return own

    def expect(self, tables: Array, team: range) -> Array:
        means = self._mean(tables.reshape(-1, tables.shape[-1]), team)
        means = means.reshape(len(tables), len(team), -1, self._size)
        return np.stack([self._single_out(means[:, n], i, team) for n, i in enumerate(team)], 1)

    def expect_transposed(self, weights: Array, team: range) -> Array:
        count, others = len(weights) * len(team), self._others(team, weights)
        spread = np.empty(
            (*weights.shape[:2], self._actions ** len(team), self._size), weights.dtype
        )
        for n, i in enumerate(team):
            mates = self._mates(i, team, weights)
            product = weights[:, n, None, :, None] * mates[:, None]
            spread[:, n] = product.reshape(len(weights), -1, self._size)
        sums = spread.reshape(-1, *others.shape[::2]).swapaxes(0, 1) @ others.mT
        sums = sums.reshape(len(others), count, -1).transpose(0, 2, 1).reshape(-1, count)
        tables: Array = (self._groups.spread(team) @ sums).T
        return tables.reshape(*weights.shape[:2], -1)

    def effects(self, tables: Array, given: list[int], rivals: Sequence[int]) -> Array:
        cases = len(tables) * self._actions ** len(given)
        effects = np.empty((cases, len(rivals), self._actions - 1, self._size), tables.dtype)
        for team in self.teams:
            if some := [j for j in team if j in rivals]:
                means = self._mean(tables, [*given, *some]).reshape(cases, -1, self._size)
                for j in some:
                    effects[:, rivals.index(j)] = differences(self._single_out(means, j, some))
        return effects.reshape(len(tables), cases // len(tables), *effects.shape[1:])
