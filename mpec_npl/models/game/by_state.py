"""Beliefs where each state is a group of its own, so that sums over profiles are elementwise."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.models.game.laws import StationaryLaw
from mpec_npl.models.game.stage import ProfileGame

# Each player's own transition pays for itself with few players, and many values for each.
_FEW, _MANY = 3, 3


class StateBeliefs(ProfileBeliefs):
    """The same sums as those of `ProfileBeliefs`, without a matrix product for each state."""

    @cached_property
    def chances(self) -> Array:
        """Q(a | x), (S, J)."""
        return np.ascontiguousarray(self.joint()[..., 0])

    def average(self, table: Array) -> Array:
        average: Array = (table * self.chances) @ np.ones(self.tables.profiles)
        return average

    def scatter(self, weights: Array) -> Array:
        return np.multiply(weights[..., None], self.chances)

    def expect(self, table: Array) -> Array:
        if len(self.ccp) == 1:
            return table.mT.copy()
        # A sparse product leaves its table in an order that would make the next one slow.
        expected: Array = self.tables.plays @ np.multiply(table, self.chances, order="C").mT
        expected /= self.ccp
        return expected

    @cached_property
    def _onward(self) -> list[Any] | None:
        """β Pr(x′ | x, a_i) for each of a few players, sparse (A·S, S), if the law is sparse too.

        Products with these need no table over profiles, which would not stay in the cache.
        """
        tables, (players, actions, size) = self.tables, self.ccp.shape
        plain = type(tables.law) is StationaryLaw and tables.survives is None
        if not (plain and 1 < players <= _FEW and sparse.issparse(tables.law.matrix)):
            return None
        onward, starts = [], np.arange(actions * size + 1) * (tables.profiles // actions)
        for plays, own in zip(tables.plays, self.ccp, strict=True):
            profiles = plays.nonzero()[1].reshape(actions, 1, -1)
            cells = profiles + tables.profiles * np.arange(size)[:, None]
            weights = self.chances.take(cells) * (tables.beta / own)[..., None]
            entries = weights.ravel(), cells.ravel(), starts
            rivals = sparse.csr_array(entries, shape=(actions * size, self.chances.size))
            onward.append(rivals @ tables.law.matrix)
        return onward

    def continuation(self, values: Array) -> Array:
        if values.size > _MANY * self.ccp[:, 0].size and self._onward:
            rows = values.reshape(-1, *values.shape[-2:])
            later = np.empty((len(rows), len(self.ccp), self.ccp[0].size))
            for i, matrix in enumerate(self._onward):
                later[:, i] = (matrix @ rows[:, i].T).T
            return later.reshape(*values.shape[:-2], *self.ccp.shape)
        table = self.tables.discount(self.tables.forward(values))
        return table.mT if len(self.ccp) == 1 else self.expect(table)

    def expect_transposed(self, weights: Array) -> Array:
        if len(self.ccp) == 1:
            return weights.mT.copy()
        table: Array = (weights / self.ccp).mT @ self.tables.plays
        table *= self.chances
        return table

    def stage(self, coefficients: Array, values: Array) -> StageGame:
        return _StateGame(self, coefficients, values)


class _StateGame(ProfileGame):
    beliefs: StateBeliefs

    @cached_property
    def _moments(self) -> Array:
        pairs = self._tables.pairs
        by_player = pairs.reshape(len(pairs), -1, pairs.shape[-1])
        return np.reshape(
            by_player @ (self.table * self.beliefs.chances).mT, (*pairs.shape[:-1], -1)
        )

    def _sum_over_profiles(self, weights: Array, scores: Array) -> tuple[Array, Array]:
        tables, (width, size) = self._tables, weights.shape
        table = (weights.reshape(self.beliefs.ccp.shape).mT @ tables.plays) * self.beliefs.chances
        paired = tables.pairs.reshape(width**2, -1) @ (table * self.table).sum(axis=0).T
        moved = scores.mT @ tables.plays.reshape(width, -1)
        return paired.reshape(width, width, size), moved[:, None] * table
