"""A game's equilibrium in its choice-specific values v, of shape (N, A, S).

G(θ, v) = v − Φ(θ, v),    Φ_i(a) = E[π_i + β S(v_i(x′)) | x, a_i = a],

where rivals play by the CCPs of v, and S is the surplus.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import Beliefs, Valuation
from mpec_npl.models.game.interaction import (
    Interaction,
    differences,
    differences_transposed,
    times,
)
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.interface import Conditions
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.jacobian import Jacobian

_BATCH_ENTRIES = 1_000_000


class GameConditions(Conditions):
    """G at one point. Solves with G_v reduce to solves with I − βF and with I − Ψ_P."""

    def __init__(
        self,
        tables: Tables,
        coefficients: Coefficients,
        shocks: Shocks,
        theta: Array,
        unknowns: Array,
    ) -> None:
        self.theta, self.unknowns = theta, unknowns
        self._tables, self._coefficients = tables, coefficients
        self._strategic = tables.space.players > 1
        values = unknowns.reshape(tables.space.shape)
        self._choice = choice = shocks.choose(differences(values), tables.available)
        self.ccp, self.log_ccp = choice.ccp, choice.log_ccp
        self._beliefs = Beliefs(tables, choice.ccp)
        loadings = coefficients.values(theta)
        self.worth = values[:, 0] + choice.surplus
        self.prospects = tables.prospects(loadings, self.worth)
        update = tables.own_payoff(loadings) + self._beliefs.expect(self.prospects)
        self.residual = (values - update).ravel()

    @cached_property
    def _valuation(self) -> Valuation:
        return Valuation(self._beliefs, self._tables.beta, reuse=True)

    @cached_property
    def _interaction(self) -> Interaction:
        return Interaction(self._valuation, self.prospects, self._choice.slope)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._interaction.jacobian()

    def _settle(self, changes: Array) -> Array:
        """Pass changes in values (k, N, A, S) through each player's own Bellman equation."""
        flows = np.einsum("knas,nas->kns", changes, self.ccp)
        return np.add(changes, self._valuation.anticipate(flows))

    def _settle_transposed(self, weights: Array) -> Array:
        return np.add(weights, self.ccp * self._valuation.anticipate_transposed(weights)[:, None])

    def tangent(self) -> Array:
        slopes = self._coefficients.slopes(self.theta)
        change: Array = np.einsum("kcn,cnas->knas", -slopes, self._beliefs.features)
        return change.reshape(len(slopes), -1)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        count, size = len(rows), self._tables.space.size
        change = self._settle(rows.reshape(count, *self.ccp.shape))
        if self._strategic:
            first = times(self._choice.slope, differences(change)).reshape(count, -1)
            play = self._jacobian.solve(first, tolerance=tolerance).reshape(count, -1, size)
            change += self._settle(np.einsum("nams,kms->knas", self._interaction.effect, play))
        return change.reshape(count, -1)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        index = self._choice.gradient(weights)
        if self._strategic:
            alone = self._settle_transposed(differences_transposed(index))
            first = np.einsum("nams,nas->ms", self._interaction.effect, alone).reshape(1, -1)
            play = self._jacobian.solve(first, transposed=True, tolerance=tolerance)
            index = index + times(self._choice.slope, play.reshape(1, *index.shape))[0]
        return self._settle_transposed(differences_transposed(index)).ravel()

    def scores(self, changes: Array) -> Array:
        return times(self._choice.score, differences(changes.reshape(-1, *self.ccp.shape)))

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        tables, choice, beliefs = self._tables, self._choice, self._beliefs
        weights = multipliers.reshape(self.ccp.shape)
        changes = d_y.reshape(-1, *self.ccp.shape)
        # The surplus is convex in u, with Hessian ∂P/∂u.
        on_worth = tables.beta * tables.backward(beliefs.expect_transposed(weights))
        local = on_worth[:, None, None] * choice.slope - choice.curvature(counts)
        hessian = np.zeros((len(d_y), len(d_y)))
        if self._strategic:
            strategic, on_log_ccp = self._strategic_hessian(weights, d_theta, changes)
            hessian += strategic
            local -= choice.curvature(on_log_ccp)
        index = differences(changes)
        hessian += _gram(times(local, index), index)
        if not self._coefficients.linear:
            on_loadings = np.einsum("cnas,nas->cn", beliefs.features, weights)
            hessian += d_theta @ self._coefficients.hessian(self.theta, on_loadings) @ d_theta.T
        return -(hessian + hessian.T) / 2

    def _strategic_hessian(
        self, weights: Array, d_theta: Array, changes: Array
    ) -> tuple[Array, Array]:
        """λ′Φ = Σ_i Σ_a λ_i(a_i) Π_{j≠i} P_j(a_j) W_i(a), as a function of ln P and W.

        Gives its Hessian on the directions, and its gradient in ln P.
        """
        tables, beliefs = self._tables, self._beliefs
        players, actions, size = self.ccp.shape
        width = players * actions
        plays = tables.plays.reshape(width, -1)
        scaled = weights / beliefs.ccp
        scores = self.scores(changes)
        moments = self._interaction.moments * scaled[:, :, None, None]
        gradient = moments.sum(axis=(0, 1))

        # Two players' ln P: sum over every i, then take out the terms in which i is one of the two.
        masked = (self.prospects[:, None] * tables.plays[:, :, None]).reshape(
            width, -1, tables.profiles
        )
        total = masked.transpose(1, 2, 0) @ scaled.reshape(width, tables.contexts, -1).swapaxes(
            0, 1
        )
        total = total.swapaxes(0, 1).reshape(-1, size) * beliefs.joint
        paired = (tables.pairs.reshape(width**2, -1) @ total).reshape(width, width, size)
        paired -= 2 * moments.reshape(paired.shape)
        np.einsum("pps->ps", paired)[:] += gradient.reshape(width, size)
        flat = scores.reshape(-1, width, size)
        hessian = _gram(np.einsum("pqs,kqs->kps", paired, flat), flat)

        # A rival's ln P and the player's own prospects.
        d_loadings = np.tensordot(d_theta, self._coefficients.slopes(self.theta), 1)
        d_prospects = tables.prospects(d_loadings, np.einsum("knas,nas->kns", changes, self.ccp))
        mixed = -beliefs.expect_transposed(weights * scores)
        own = scaled.reshape(width, tables.contexts, -1).swapaxes(0, 1)
        batch = max(1, _BATCH_ENTRIES // beliefs.joint.size)
        for first in range(0, len(flat), batch):
            moved = (plays.T @ flat[first : first + batch]) * beliefs.joint
            moved = moved.reshape(-1, tables.profiles, tables.contexts, size // tables.contexts)
            spread = (own @ moved.transpose(0, 2, 3, 1)).reshape(
                -1, tables.contexts, *tables.plays.shape
            )
            mixed[first : first + batch] += np.einsum("kgnaj,naj->kngj", spread, tables.plays)
        # The caller symmetrises, which shares this and the doubled moments above between halves.
        return hessian + 2 * _gram(mixed, d_prospects), gradient


def _gram(left: Array, right: Array) -> Array:
    return np.dot(left.reshape(len(left), -1), right.reshape(len(right), -1).T)
