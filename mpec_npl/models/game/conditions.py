"""A game's equilibrium in its choice-specific values v, of shape (N, A, S).

G(θ, v) = v − Φ(θ, v),    Φ_i(a) = E[π_i + β S(v_i(x′)) | x, a_i = a],

where rivals play by the CCPs of v, and S is the surplus.
"""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, gram, times
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.interface import Conditions
from mpec_npl.models.shocks import Shocks


class GameConditions(Conditions):
    """G at one point."""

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
        values = unknowns.reshape(dynamics.space.shape)
        self._choice = choice = shocks.choose(differences(values), dynamics.available)
        self.ccp, self.log_ccp = choice.ccp, choice.log_ccp
        self._beliefs = dynamics.beliefs(choice.ccp)
        #: V = S(v), (N, S).
        self.values = values[:, 0] + choice.surplus
        self.stage = self._beliefs.stage(coefficients.values(theta), self.values)
        self.residual = (values - self.stage.choice_values).ravel()

    def tangent(self) -> Array:
        slopes = self._coefficients.slopes(self.theta)
        change: Array = np.einsum("kcn,cnas->knas", -slopes, self._beliefs.features)
        return change.reshape(len(slopes), -1)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        changes = rows.reshape(len(rows), *self.ccp.shape)
        return self.stage.solve(self._choice.slope, changes, tolerance).reshape(rows.shape)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        index = self._choice.gradient(weights)
        return self.stage.solve_transposed(self._choice.slope, index, tolerance).ravel()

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
        if self.stage.strategic:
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
