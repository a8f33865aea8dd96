"""A game's equilibrium in its choice-specific values v, of shape (N, A, S).

G(θ, v) = v − Φ(θ, v),    Φ_i(a) = E[π_i + β S(v_i(x′)) | x, a_i = a],

where rivals play by the CCPs of v, and S is the surplus.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.interaction import differences, differences_transposed, gram, times
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.interface import Conditions
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.jacobian import Jacobian


class GameConditions(Conditions):
    """G at one point. Solves with G_v reduce to solves with I − βF and with I − Ψ_P."""

    def __init__(
        self,
        dynamics: Dynamics,
        coefficients: Coefficients,
        shocks: Shocks,
        theta: Array,
        unknowns: Array,
    ) -> None:
        self.theta, self.unknowns = theta, unknowns
        self._coefficients = coefficients
        self._strategic = dynamics.space.players > 1
        values = unknowns.reshape(dynamics.space.shape)
        self._choice = choice = shocks.choose(differences(values), dynamics.available)
        self.ccp, self.log_ccp = choice.ccp, choice.log_ccp
        self._beliefs = dynamics.beliefs(choice.ccp)
        #: V = S(v), (N, S).
        self.values = values[:, 0] + choice.surplus
        self.stage = self._beliefs.stage(coefficients.values(theta), self.values)
        self.residual = (values - self.stage.choice_values).ravel()
        self.worth, self.prospects = self.values, getattr(self.stage, "table", np.empty(0))

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self.stage.jacobian(self._choice.slope)

    def tangent(self) -> Array:
        slopes = self._coefficients.slopes(self.theta)
        change: Array = np.einsum("kcn,cnas->knas", -slopes, self._beliefs.features)
        return change.reshape(len(slopes), -1)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        count, size = len(rows), self.ccp.shape[-1]
        self._beliefs.prepare()
        self._beliefs.serve(tolerance)
        change = self._beliefs.settle(rows.reshape(count, *self.ccp.shape))
        if self._strategic:
            first = times(self._choice.slope, differences(change)).reshape(count, -1)
            play = self._jacobian.solve(first, tolerance=tolerance).reshape(count, -1, size)
            change += self._beliefs.settle(np.einsum("nams,kms->knas", self.stage.effect, play))
        return change.reshape(count, -1)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        self._beliefs.prepare()
        self._beliefs.serve(tolerance)
        index = self._choice.gradient(weights)
        if self._strategic:
            alone = self._beliefs.settle_transposed(differences_transposed(index))
            first = np.einsum("nams,nas->ms", self.stage.effect, alone).reshape(1, -1)
            play = self._jacobian.solve(first, transposed=True, tolerance=tolerance)
            index = index + times(self._choice.slope, play.reshape(1, *index.shape))[0]
        return self._beliefs.settle_transposed(differences_transposed(index)).ravel()

    def scores(self, changes: Array) -> Array:
        return times(self._choice.score, differences(changes.reshape(-1, *self.ccp.shape)))

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        choice, beliefs = self._choice, self._beliefs
        weights = multipliers.reshape(self.ccp.shape)
        changes = d_y.reshape(-1, *self.ccp.shape)
        # The surplus is convex in u, with Hessian ∂P/∂u.
        on_values = beliefs.continuation_transposed(weights)
        local = on_values[:, None, None] * choice.slope - choice.curvature(counts)
        hessian = np.zeros((len(d_y), len(d_y)))
        if self._strategic:
            d_coefficients = np.tensordot(d_theta, self._coefficients.slopes(self.theta), 1)
            d_values = np.einsum("knas,nas->kns", changes, self.ccp)
            strategic, on_log_ccp = self.stage.curvature(
                weights, self.scores(changes), d_coefficients, d_values
            )
            hessian += strategic
            local -= choice.curvature(on_log_ccp)
        index = differences(changes)
        hessian += gram(times(local, index), index)
        if not self._coefficients.linear:
            on_coefficients = np.einsum("cnas,nas->cn", beliefs.features, weights)
            hessian += d_theta @ self._coefficients.hessian(self.theta, on_coefficients) @ d_theta.T
        return -(hessian + hessian.T) / 2
