"""Expectations when all players play by one row of CCPs."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.dynamics import Beliefs
from mpec_npl.models.game.symmetric.stage import SymmetricStage

if TYPE_CHECKING:
    from mpec_npl.models.game.symmetric.tables import SymmetricTables


class SymmetricBeliefs(ProfileBeliefs):
    """`chances` holds the probability of each profile of the rivals' actions, given its state."""

    tables: "SymmetricTables"

    def __init__(self, tables: "SymmetricTables", ccp: Array) -> None:
        Beliefs.__init__(self, ccp)
        self.tables, self._reuse = tables, False
        counts, _, cell = tables.cases.links
        self.chances = np.exp(tables.cases.log_orderings + counts @ np.log(self.ccp).ravel()[cell])
        self._by_state = tables.by_state(self.chances)

    def expect(self, table: Array) -> Array:
        groups, actions = table.shape[-2:]
        columns = table.reshape(-1, groups, actions).transpose(1, 2, 0).reshape(groups, -1)
        expected: Array = (self._by_state @ columns).reshape(self.ccp.shape[-1], actions, -1)
        return expected.T.copy().reshape(*table.shape[:-2], actions, -1)

    def expect_transposed(self, weights: Array) -> Array:
        actions, size = weights.shape[-2:]
        columns = weights.reshape(-1, actions, size).T.reshape(size, -1)
        table: Array = (self._by_state.T @ columns).reshape(self.tables.groups, actions, -1)
        return table.transpose(2, 0, 1).reshape(*weights.shape[:-2], -1, actions)

    def average(self, table: Array) -> Array:
        average: Array = np.einsum("...as,as->...s", self.expect(table), self.ccp[0])
        return average

    def scatter(self, weights: Array) -> Array:
        return self.expect_transposed(weights[..., None, :] * self.ccp[0])

    def transition(self) -> Any:
        by_state, law = self._by_state.copy(), self.tables.law.relative
        by_state.sum_duplicates()
        actions = self.ccp.shape[1]
        parts = (
            sparse.diags_array(p) @ by_state @ law[a::actions] for a, p in enumerate(*self.ccp)
        )
        return sum(parts)

    @cached_property
    def _lifetimes(self) -> list[ProfileBeliefs]:
        # The player's terminal actions end its own future, and the rivals' end nothing.
        own = copy.copy(self)
        vars(own).pop("factors", None)
        own.ccp, own._reuse = self.ccp * self.tables.survival, False
        return [own]

    @property
    def factored(self) -> bool:
        """Whether solves in I − βF are direct."""
        own = self if self.tables.survival is None else self._lifetimes[0]
        return self.tables.beta == 0 or own.factors is not None

    def stage(self, coefficients: Array, values: Array) -> SymmetricStage:
        return SymmetricStage(self, coefficients, values)
