"""Expectations and present values under a factored law, when everyone plays by P."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.dynamics import EXACT, Beliefs
from mpec_npl.models.game.factored.stage import FactoredStage
from mpec_npl.numerics import warm
from mpec_npl.numerics.threads import for_each

if TYPE_CHECKING:
    from mpec_npl.models.game.factored.dynamics import FactoredDynamics

# The accuracy of products with Ψ_P. No eigenvalue, variance or Newton step needs more.
_DERIVATIVES = 1e-8


class FactoredBeliefs(Beliefs):
    """Every solve is by GMRES, and values start from the last that were found."""

    def __init__(self, dynamics: "FactoredDynamics", ccp: Array) -> None:
        super().__init__(ccp)
        self.dynamics, self.expectations = dynamics, dynamics.expectations(self.ccp)

    @cached_property
    def features(self) -> Array:
        own, joint = self.dynamics.own, self.dynamics.joint
        if not len(joint):
            return own
        features = own.copy()

        def add(team: range) -> None:
            some = slice(team.start, team.stop)
            features[: len(joint), some] += self.expectations.expect(joint[:, some], team)

        for_each(add, self.expectations.teams)
        return features

    def continuation(self, values: Array) -> Array:
        rows = values.reshape(-1, *values.shape[-2:])
        result = np.empty((len(rows), *self.ccp.shape), values.dtype)

        def fill(team: range) -> None:
            some = slice(team.start, team.stop)
            result[:, some] = self.expectations.expect(self.dynamics.forward(rows[:, some]), team)

        for_each(fill, self.expectations.teams)
        return result.reshape(*values.shape[:-2], *self.ccp.shape)

    def continuation_transposed(self, weights: Array) -> Array:
        rows = weights.reshape(-1, *self.ccp.shape)
        result = np.empty_like(rows[:, :, 0], order="C")

        def fill(team: range) -> None:
            some = slice(team.start, team.stop)
            tables = self.expectations.expect_transposed(rows[:, some], team)
            result[:, some] = self.dynamics.backward(tables)

        for_each(fill, self.expectations.teams)
        return result.reshape(*weights.shape[:-2], -1)

    def _discount(self, values: Array) -> Array:
        """βF V: (k, N, S) to (k, N, S)."""
        ccp, result = self.expectations.ccp(values), np.empty_like(values)

        def fill(team: range) -> None:
            some = slice(team.start, team.stop)
            later = self.expectations.expect(self.dynamics.forward(values[:, some]), team)
            np.einsum("knas,nas->kns", later, ccp[some], out=result[:, some])

        for_each(fill, self.expectations.teams)
        return result

    def _discount_transposed(self, weights: Array) -> Array:
        return self.continuation_transposed(weights[:, :, None] * self.expectations.ccp(weights))

    def solve(self, flows: Array, transposed: bool = False) -> Array:
        return self._solve(flows, transposed, EXACT, self._purpose(transposed))

    def expect_solution(self, values: Array) -> None:
        """Start the next solve from these values, (N, S)."""
        warm.remember(self._purpose(False), values[None])

    def _purpose(self, transposed: bool) -> object:
        return self.dynamics.law, "values", transposed

    def anticipate(self, flows: Array) -> Array:
        return self.continuation(self._solve(flows, False, _DERIVATIVES))

    def anticipate_transposed(self, weights: Array) -> Array:
        return self._solve(self.continuation_transposed(weights), True, _DERIVATIVES)

    def _solve(
        self, flows: Array, transposed: bool, tolerance: float, purpose: object = None
    ) -> Array:
        system = warm.System(
            self._discount_transposed if transposed else self._discount,
            lambda rows: self.dynamics.precondition(rows, transposed),
        )
        rows = flows.reshape(-1, *flows.shape[-2:])
        return warm.solve(system, rows, tolerance, purpose).reshape(flows.shape)

    def level(self, values: Array) -> Array:
        by_kind, beta = self.dynamics.by_kind(values), self.dynamics.beta
        return np.reshape(by_kind + beta / (1 - beta) * by_kind[..., :1], values.shape)

    def advance(self, shares: Array) -> Array:
        after = self._after(shares.reshape(-1, shares.shape[-1]))
        return self.dynamics.law.backward(after).reshape(shares.shape)

    def _after(self, shares: Array) -> Array:
        """The distribution of post-decision states: (k, S) to (k, Y)."""
        team = self.expectations.teams[0]
        weights = np.zeros((len(shares), len(team), *self.ccp.shape[1:]), shares.dtype)
        weights[:, 0] = shares[:, None] * self.expectations.ccp(shares)[0]
        return self.expectations.expect_transposed(weights, team)[:, 0]

    def distribution(self) -> Array:
        # With F taken less a move to state 0, f = F′f and Σf = 1 read (I − F′) f = e₀.
        dynamics = self.dynamics.discounted(1.0)
        first = np.zeros((1, 1, dynamics.space.size))
        dynamics.by_kind(first)[..., 0] = 1
        system = warm.System(
            lambda rows: dynamics.backward(self._after(rows[0]))[None],
            lambda rows: dynamics.precondition(rows, True),
        )
        try:
            shares = dynamics.by_kind(warm.solve(system, first, EXACT)[0, 0])
        except np.linalg.LinAlgError:
            shares = dynamics.by_kind(-first[0, 0])
        if not shares.min() > -1e-7 or not self._all_reach(shares.argmax(axis=1)):
            raise InputError(
                "The states have no unique stationary distribution: some never reach the others. "
                "Connect them, or give the Game a `distribution`."
            )
        shares = shares.clip(0)
        return np.ravel(shares * (dynamics.space.kinds.shares / shares.sum(axis=1))[:, None])

    def _all_reach(self, targets: Array) -> bool:
        """Whether every state of each kind of market can lead to that kind's target, (M,)."""
        space, law = self.dynamics.space, self.dynamics.law
        anyhow = self.dynamics.expectations(space.uniform())
        team, reach = anyhow.teams[0], np.zeros(space.size, dtype=bool)
        self.dynamics.by_kind(reach)[np.arange(len(targets)), targets] = True
        while not reach.all():
            table = np.broadcast_to(law.forward(reach.astype(float)), (1, len(team), law.size))
            leads = ((anyhow.expect(table, team)[0, 0] > 0) & space.available[0]).any(axis=0)
            if not (leads & ~reach).any():
                return False
            reach |= leads
        return True

    def stage(self, coefficients: Array, values: Array) -> FactoredStage:
        return FactoredStage(self, coefficients, values)
