"""The stage game of exchangeable players, and how its values move with their common CCPs.

    Φ(a, x) = own payoff(a, x) + Σ_profiles q · W(group, a),    ln q = constant + counts · ln P,

so each derivative in ln P is a product with the sparse counts. Rivals play by P at other states
than x, so D = ∂Φ/∂P is sparse but not diagonal in x. A change in P and in V leads to

    dv = D dP + β E dV,    dΨ = (∂P/∂u) Δ dv,    dV′ = P · dv + own · dP.

Solves iterate on dP and dV together, which spares a solve in I − βF at every step.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed, gram, times
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian, Splitting

if TYPE_CHECKING:
    from mpec_npl.models.game.symmetric.beliefs import SymmetricBeliefs


class SymmetricStage(StageGame):
    """The stage game, with W as a `table` (1, G, A)."""

    beliefs: "SymmetricBeliefs"

    def __init__(self, beliefs: "SymmetricBeliefs", coefficients: Array, values: Array) -> None:
        self.beliefs, self._tables, self._coefficients = beliefs, beliefs.tables, coefficients
        self.table = self._tables.profile_values(coefficients, values)

    @property
    def choice_values(self) -> Array:
        return np.add(self._tables.own_payoff(self._coefficients), self.beliefs.expect(self.table))

    @property
    def strategic(self) -> bool:
        return True

    @cached_property
    def _terms(self) -> Array:
        """q · W, (profiles, A)."""
        terms: Array = self.table[0].take(self._tables.group, axis=0)
        terms *= self.beliefs.chances[:, None]
        return terms

    @cached_property
    def _effect(self) -> Any:
        """D, sparse (A·S, (A − 1)·S), with the first action's probability falling to match."""
        counts, state, cell = self._tables.cases.links
        _, actions, size = self.beliefs.ccp.shape
        slopes = (counts.T @ self._terms).T / self.beliefs.ccp.ravel()[cell]
        # Links come in runs of A: the actions of one rival in one state.
        slopes = differences(slopes.reshape(actions, -1, actions, 1))
        rows = np.add.outer(np.arange(actions) * size, state.reshape(-1, actions)[:, 1:])
        columns = np.broadcast_to(cell.reshape(-1, actions)[:, 1:] - size, rows.shape)
        entries = slopes.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(actions * size, (actions - 1) * size))

    def jacobian(self, slope: Array, own: Array | None = None) -> Jacobian:
        blocks = self._tables.space.blocks.tiled(slope.shape[1])
        return by_blocks(_Feedback(self.beliefs, self._effect, slope, own), blocks)

    def _feedback(self, slope: Array) -> "_Feedback":
        if not isinstance(self._jacobian, _Feedback):
            self.beliefs.prepare()
            self._jacobian = _Feedback(self.beliefs, self._effect, slope)
        return self._jacobian

    def solve(self, slope: Array, rows: Array, tolerance: float) -> Array:
        feedback = self._feedback(slope)
        changes = rows[:, 0]
        settled = feedback.joint.solve(feedback.react(changes), tolerance=tolerance)
        return np.add(changes, feedback.spread(settled))[:, None]

    def solve_transposed(self, slope: Array, index: Array, tolerance: float) -> Array:
        feedback = self._feedback(slope)
        weights = differences_transposed(index)
        settled = feedback.joint.solve(feedback.spread_transposed(weights), True, tolerance)
        return np.add(weights, feedback.react_transposed(settled))

    def curvature(
        self, weights: Array, scores: Array, d_coefficients: Array, d_values: Array
    ) -> tuple[Array, Array]:
        tables, cases = self._tables, self._tables.cases
        counts, _, cell = cases.links
        by_state = weights[0].T.copy()
        terms = np.einsum("pa,pa->p", self._terms, by_state.take(cases.state, axis=0))
        gradient = np.bincount(cell, counts.T @ terms, weights.size).reshape(weights.shape)
        d_log_chances = (counts @ scores.reshape(len(scores), -1).T[cell]).T
        d_table = tables.profile_values(d_coefficients, d_values)
        mixed = [tables.by_state(self.beliefs.chances * d).T @ by_state for d in d_log_chances]
        # The caller symmetrises, which shares the mixed derivatives between the two halves.
        hessian = 2 * gram(np.array(mixed), d_table)
        return hessian + gram(d_log_chances * terms, d_log_chances), gradient


class _Feedback(Jacobian):
    """Ψ_P, through the map from (dP, dV) to (dΨ, dV′). Such pairs are rows of length A·S."""

    def __init__(
        self, beliefs: "SymmetricBeliefs", effect: Any, slope: Array, own: Array | None = None
    ) -> None:
        self._beliefs, self._effect, self._slope = beliefs, effect, slope
        self._shape = beliefs.ccp.shape[1:]
        self._own = np.zeros_like(slope[0, 0]) if own is None else own[0]
        super().__init__(effect.shape[1], self._apply, self._apply_transposed)

    def spread(self, pairs: Array) -> Array:
        """dv, (k, A, S)."""
        changes: Array = self._beliefs.continuation(pairs[:, None, self.size :])[:, 0]
        changes += (self._effect @ pairs[:, : self.size].T).T.reshape(changes.shape)
        return changes

    def spread_transposed(self, weights: Array) -> Array:
        """The transpose of `spread`."""
        on_ccp = weights.reshape(len(weights), -1) @ self._effect
        return np.hstack([on_ccp, self._beliefs.continuation_transposed(weights[:, None])[:, 0]])

    def react(self, changes: Array) -> Array:
        """The pairs that changes dv (k, A, S) lead to."""
        play = times(self._slope, differences(changes)[:, None]).reshape(len(changes), -1)
        return np.hstack([play, np.einsum("kas,as->ks", changes, self._beliefs.ccp[0])])

    def react_transposed(self, pairs: Array) -> Array:
        """The transpose of `react`."""
        on_play = pairs[:, : self.size].reshape(len(pairs), 1, *self._own.shape)
        weights = differences_transposed(times(self._slope, on_play)[:, 0])
        weights += pairs[:, None, self.size :] * self._beliefs.ccp
        return weights

    def _step(self, pairs: Array, transposed: bool = False) -> Array:
        play, values = np.split(pairs, [self.size], axis=1)
        if transposed:
            result = self.spread_transposed(self.react_transposed(pairs))
            result[:, : self.size] += (values[:, None] * self._own).reshape(play.shape)
        else:
            result = self.react(self.spread(pairs))
            play = play.reshape(-1, *self._own.shape)
            result[:, self.size :] += np.einsum("kas,as->ks", play, self._own)
        return result

    def _settle(self, pairs: Array, transposed: bool) -> Array:
        play, flows = np.split(pairs, [self.size], axis=1)
        return np.hstack([play, self._beliefs.solve(flows[:, None], transposed)[:, 0]])

    def _pad(self, play: Array) -> Array:
        return np.hstack([play, np.zeros((len(play), self._shape[1]))])

    def _apply(self, play: Array, transposed: bool = False) -> Array:
        first = self._settle(self._step(self._pad(play), transposed), transposed)
        result = first[:, : self.size].copy()
        first[:, : self.size] = 0
        result += self._step(first, transposed)[:, : self.size]
        return result

    def _apply_transposed(self, weights: Array) -> Array:
        return self._apply(weights, True)

    @cached_property
    def joint(self) -> Jacobian:
        """The map on pairs. Where I − βF is factored, its solves take that part exactly."""

        def rest(pairs: Array, transposed: bool) -> Array:
            play, values = pairs.copy(), pairs.copy()
            play[:, self.size :] = values[:, : self.size] = 0
            result = self._step(play, transposed)
            result[:, : self.size] += self._step(values, transposed)[:, : self.size]
            return result

        return Jacobian(
            self._effect.shape[0],
            self._step,
            lambda pairs: self._step(pairs, True),
            splitting=Splitting(self._settle, rest) if self._beliefs.factored else None,
        )

    def solve(self, rows: Array, transposed: bool = False, tolerance: float = 1e-11) -> Array:
        return self.joint.solve(self._pad(rows), transposed, tolerance)[:, : self.size]
