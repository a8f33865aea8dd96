"""A game's equilibrium in its choice-specific values v, of shape (N, A, S).

G(θ, v) = v − Φ(θ, v),    Φ_i(a) = E[π_i + β S(v_i(x′)) | x, a_i = a],

where rivals play by the CCPs of v, and S is the surplus.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import Beliefs, Valuation, pieces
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
        settled: Array = changes + self._valuation.anticipate(flows)
        return settled

    def _settle_transposed(self, weights: Array) -> Array:
        settled: Array = (
            weights + self.ccp * self._valuation.anticipate_transposed(weights)[:, None]
        )
        return settled

    def tangent(self) -> Array:
        slopes = self._coefficients.slopes(self.theta)
        change: Array = np.einsum("kcn,cnas->knas", -slopes, self._beliefs.features)
        return change.reshape(len(slopes), -1)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        count, size = len(rows), self._tables.space.size
        self._valuation.serve(tolerance)
        change = self._settle(rows.reshape(count, *self.ccp.shape))
        if self._strategic:
            first = times(self._choice.slope, differences(change)).reshape(count, -1)
            play = self._jacobian.solve(first, tolerance=tolerance).reshape(count, -1, size)
            change += self._settle(np.einsum("nams,kms->knas", self._interaction.effect, play))
        return change.reshape(count, -1)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        self._valuation.serve(tolerance)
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
        scaled = weights / beliefs.ccp
        scores = self.scores(changes)
        moments = self._interaction.moments * scaled[:, :, None, None]
        gradient = moments.sum(axis=(0, 1))

        flat = scores.reshape(-1, width, size)
        paired, spread = self._sum_over_profiles(scaled.reshape(width, size), flat)

        # Two players' ln P: sum over every i, then take out the terms in which i is one of the two.
        paired -= 2 * moments.reshape(paired.shape)
        np.einsum("pps->ps", paired)[:] += gradient.reshape(width, size)
        hessian = _gram(np.einsum("pqs,kqs->kps", paired, flat), flat)

        # A rival's ln P and the player's own prospects.
        d_loadings = np.tensordot(d_theta, self._coefficients.slopes(self.theta), 1)
        d_prospects = tables.prospects(d_loadings, np.einsum("knas,nas->kns", changes, self.ccp))
        mixed = np.einsum("kgnaj,naj->kngj", spread, tables.plays)
        mixed -= beliefs.expect_transposed(weights * scores)
        # The caller symmetrises, which shares this and the doubled moments above between halves.
        return hessian + 2 * _gram(mixed, d_prospects), gradient

    def _sum_over_profiles(self, weights: Array, scores: Array) -> tuple[Array, Array]:
        """The Hessian's two sums over Q, for weights λ/P, (N·A, S), and d ln P, (m, N·A, S).

        The first is Σ_i weight_i · W_i over the profiles with each pair of choices, (N·A, N·A, S).
        The second is weight · dQ over each context's states, (m, G, N, A, J).
        """
        tables, width = self._tables, len(weights)
        contexts, cells = tables.contexts, tables.contexts * tables.profiles
        own = weights.reshape(width, contexts, -1).swapaxes(0, 1)
        moves = scores.reshape(len(scores), width, contexts, -1).swapaxes(1, 2)
        plays, pairs = tables.plays.reshape(width, -1), tables.pairs.reshape(width**2, -1)
        masked = self.prospects[:, None] * tables.plays[:, :, None]
        masked = masked.reshape(width, contexts, -1).transpose(1, 2, 0)
        paired = np.empty((width**2, contexts, own.shape[-1]))
        spread = np.zeros((len(scores), contexts, width, tables.profiles))
        # Larger pieces than usual, since each is added to the whole of `spread`.
        for rests in pieces(own.shape[-1], cells // 8 + 1):
            joint, part = self._beliefs.joint(rests), own[..., rests]
            paired[..., rests] = (pairs @ ((masked @ part) * joint)).swapaxes(0, 1)
            for some in pieces(len(scores), joint.size):
                moved = plays.T @ moves[some, ..., rests]
                moved *= joint
                spread[some] += part @ moved.mT
        shape = (len(scores), contexts, *tables.plays.shape)
        return paired.reshape(width, width, -1), spread.reshape(shape)


def _gram(left: Array, right: Array) -> Array:
    gram: Array = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    return gram
