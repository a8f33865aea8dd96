"""The mapping and the equilibrium conditions where θ enters β or the law of motion.

At each θ they are those of fixed dynamics. Only the derivatives in θ gain terms, since the
choice-specific values Φ = E[π(θ) + M(θ) V | a] move with M as well as with the payoffs.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.conditions import GameConditions
from mpec_npl.models.game.contrasts import differences, differences_transposed, gram
from mpec_npl.models.game.dynamics import Dynamics, StageGame
from mpec_npl.models.game.motion import Motion
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.response import GameResponse
from mpec_npl.models.interface import Response
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.jacobian import Jacobian


class _Drift:
    """The derivatives of E[M(θ) V | a] in θ, at CCPs (N, A, S) and values (N, S)."""

    def __init__(
        self, motion: Motion, coefficients: Coefficients, theta: Array, ccp: Array, values: Array
    ) -> None:
        self._motion, self._theta, self._ccp, self._values = motion, theta, ccp, values
        self._nothing = np.zeros(coefficients.offset.shape)
        self._stages = {k: self._stage(slope) for k, slope in motion.slopes(theta)}

    def _stage(self, dynamics: Dynamics) -> StageGame:
        return dynamics.beliefs(self._ccp).stage(self._nothing, self._values)

    def add_slopes(self, changes: Array, sign: float = 1.0) -> None:
        """Add the first derivatives to `changes`, (K, N, A, S)."""
        for k, stage in self._stages.items():
            changes[k] += sign * stage.choice_values

    def hessian(
        self, weights: Array, d_theta: Array, d_values: Array, scores: Array | None = None
    ) -> Array:
        """The terms that involve θ in the Hessian of Σ weights · E[M V | a], (m, m).

        The m directions are in θ, in V and, unless P is held, in ln P.
        """
        count = len(self._theta)
        own, mixed = np.zeros((count, count)), np.zeros((count, len(d_theta)))
        for k, other, dynamics in self._motion.curvatures(self._theta):
            own[k, other] = own[other, k] = np.vdot(weights, self._stage(dynamics).choice_values)
        for k, stage in self._stages.items():
            mixed[k] = gram(stage.beliefs.continuation_transposed(weights)[None], d_values)
            if scores is not None and stage.strategic:
                arguments = weights, scores[:1], self._nothing[None], d_values[:1]
                mixed[k] += gram(stage.curvature(*arguments)[1][None], scores)[0]
        cross = d_theta @ mixed
        hessian: Array = d_theta @ own @ d_theta.T + cross + cross.T
        return hessian


class MovingResponse(Response):
    """Ψ(·, P), which takes one solve in I − βF for each θ."""

    def __init__(
        self, motion: Motion, coefficients: Coefficients, shocks: Shocks, ccp: Array
    ) -> None:
        self._primitives = motion, coefficients, shocks, ccp.copy()
        self._last: _ResponseAt | None = None

    def _at(self, theta: Array) -> GameResponse:
        if self._last is None or not np.array_equal(self._last.theta, theta):
            self._last = _ResponseAt(*self._primitives, theta.copy())
        return self._last

    def ccp(self, theta: Array) -> Array:
        return self._at(theta).ccp(theta)

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        return self._at(theta).likelihood(theta, counts)

    def tangent(self, theta: Array) -> Array:
        return self._at(theta).tangent(theta)

    def jacobian(self, theta: Array) -> Jacobian:
        return self._at(theta).jacobian(theta)

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        return self._at(theta).unknowns(theta, updated=updated)


class _ResponseAt(GameResponse):
    """The response under M(θ), which is asked about that θ alone."""

    def __init__(
        self, motion: Motion, coefficients: Coefficients, shocks: Shocks, ccp: Array, theta: Array
    ) -> None:
        super().__init__(motion.at(theta), coefficients, shocks, ccp)
        self.theta, self._motion = theta, motion

    @cached_property
    def _drift(self) -> _Drift:
        values = self._value(self.theta)[0]
        return _Drift(self._motion, self._coefficients, self.theta, self._beliefs.ccp, values)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """∂V / ∂θ, (K, N, S), and ∂u / ∂θ as rows."""
        slopes = self._coefficients.slopes(self.theta)
        direct = np.einsum("kcn,cnas->knas", slopes, self._beliefs.features)
        self._drift.add_slopes(direct)
        d_values, later = self._discount(direct)
        return d_values, differences(direct + later).reshape(len(slopes), -1)

    def _design(self, theta: Array) -> Array:
        return self._slopes[1]

    def _bend(self, theta: Array, weights: Array) -> Array:
        settled = self._beliefs.settle_transposed(differences_transposed(weights))
        on_coefficients = np.einsum("cnas,nas->cn", self._beliefs.features, settled)
        drift = self._drift.hessian(settled, np.eye(len(theta)), self._slopes[0])
        return np.add(self._coefficients.hessian(theta, on_coefficients), drift)


class MovingConditions(GameConditions):
    """G under M(θ)."""

    def __init__(
        self,
        motion: Motion,
        coefficients: Coefficients,
        shocks: Shocks,
        theta: Array,
        unknowns: Array,
    ) -> None:
        super().__init__(motion.at(theta), coefficients, shocks, theta, unknowns)
        self._motion = motion

    @cached_property
    def _drift(self) -> _Drift:
        return _Drift(self._motion, self._coefficients, self.theta, self.ccp, self.values)

    def tangent(self) -> Array:
        tangent = super().tangent().reshape(-1, *self.ccp.shape)
        self._drift.add_slopes(tangent, -1.0)
        return tangent.reshape(len(tangent), -1)

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        d_values = np.einsum("knas,nas->kns", d_y.reshape(-1, *self.ccp.shape), self.ccp)
        weights = multipliers.reshape(self.ccp.shape)
        drift = self._drift.hessian(weights, d_theta, d_values, self.scores(d_y))
        return np.subtract(super().curvature(counts, multipliers, d_theta, d_y), drift)
