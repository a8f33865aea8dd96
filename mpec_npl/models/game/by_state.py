"""Beliefs where each state is a group of its own, so that sums over profiles are elementwise."""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.models.game.stage import ProfileGame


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
        expected: Array = self.tables.plays @ (table * self.chances).mT
        expected /= self.ccp
        return expected

    def continuation(self, values: Array) -> Array:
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
