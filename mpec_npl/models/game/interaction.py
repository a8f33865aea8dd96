"""How best responses move with beliefs: Ψ_P in closed form.

A change dP_j in a rival's play changes player i's values at once by D_ij dP_j, where D_ij is the
effect of j's action on E[W_i | a_i]. It also changes i's expected flow by P_i · D_ij dP_j in every
later period. Away from a best response, a change in i's own play does so too. So

    du = Δ [D dP + β E (I − βF)⁻¹ (P · D dP + own · dP)],    dΨ = (∂P/∂u) du.

Changes in P are given for all actions but the first, flattened from (N, A − 1, S).
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import Valuation
from mpec_npl.numerics.jacobian import Jacobian

# Up to this many entries, the response to each state's flow is tabulated.
TABULATED_REACH = 3_000_000


def differences(values: Array) -> Array:
    """Δ: each action's value less the first's, (..., A, S) to (..., A − 1, S)."""
    return np.subtract(values[..., 1:, :], values[..., :1, :])


def differences_transposed(weights: Array) -> Array:
    """Δ′: (..., A − 1, S) to (..., A, S)."""
    return np.concatenate([-weights.sum(axis=-2, keepdims=True), weights], axis=-2)


def times(blocks: Array, rows: Array) -> Array:
    """A matrix for each player and state times vectors: (N, a, b, S), (k, N, b, S) to (k, N, a, S)."""
    if blocks.shape[2] == 1:
        return np.multiply(blocks[:, :, 0], rows)
    product: Array = np.einsum("nabs,knbs->knas", blocks, rows)
    return product


class Interaction:
    """Ψ_P at prospects W (N, G, J), slope ∂P/∂u and, off a best response, own (N, A − 1, S)."""

    def __init__(
        self, valuation: Valuation, prospects: Array, slope: Array, own: Array | None = None
    ) -> None:
        self._valuation, self._slope = valuation, slope
        beliefs = valuation.beliefs
        ccp = beliefs.ccp
        players, actions, size = ccp.shape
        masked = prospects[:, None, None, None] * beliefs.tables.pairs[..., None, :]
        #: Σ_a Q(a | x) W_i(g, a) over the profiles where i plays a and j plays b, (N, A, N, A, S).
        self.moments = beliefs.average(masked)
        effect = differences(self.moments / ccp) / ccp[:, :, None, None]
        #: D, (N, A, N·(A − 1), S).
        self.effect = effect.reshape(players, actions, -1, size)
        flow = np.einsum("nas,najbs->njbs", ccp, effect)
        if own is not None:
            flow[np.arange(players), np.arange(players)] = own
        direct = np.einsum("nabs,nbms->nams", slope, self.effect[:, 1:] - self.effect[:, :1])
        self._width = players * (actions - 1)
        # Both immediate effects of dP, on Ψ and on the flow: (N·(A − 1) + N, N·(A − 1), S).
        self._local = np.concatenate([x.reshape(-1, self._width, size) for x in (direct, flow)])
        self._tabulated = bool(valuation.dense) and self._width * size**2 <= TABULATED_REACH

    def jacobian(self) -> Jacobian:
        """The operator."""
        size = self._width * self._local.shape[-1]
        dense = self._matrix if self._tabulated else None
        return Jacobian(size, self._apply, self._apply_transposed, dense)

    @cached_property
    def _reach(self) -> Array:
        """∂Ψ_i(a | x) / ∂flow_i(x′), (N, (A − 1)·S, S)."""
        valuation, beliefs = self._valuation, self._valuation.beliefs
        tables = beliefs.tables
        players, actions, size = beliefs.ccp.shape
        moves = tables.moves if isinstance(tables.moves, np.ndarray) else tables.moves.toarray()
        later = valuation.solve(moves, transposed=True).reshape(tables.contexts, -1, size)
        # Weights on the profiles: first of each action's expectation, then of each probability.
        by_action = np.einsum("nabs,bc->nacs", self._slope, _difference_matrix(actions))
        by_action *= valuation.beta / beliefs.ccp[:, None]
        weights = (tables.plays.mT[:, None] @ by_action) * beliefs.joint
        weights = weights.reshape(self._width, tables.profiles, tables.contexts, -1)
        reach: Array = weights.transpose(0, 2, 3, 1) @ later
        return reach.reshape(players, -1, size)

    def _apply(self, rows: Array) -> Array:
        count, size = len(rows), self._local.shape[-1]
        local = np.einsum("oms,kms->kos", self._local, rows.reshape(count, -1, size))
        direct, flow = local[:, : self._width], local[:, self._width :]
        if self._tabulated:
            later = (flow.transpose(1, 0, 2) @ self._reach.mT).transpose(1, 0, 2)
        else:
            later = times(self._slope, differences(self._valuation.anticipate(flow)))
        return np.add(direct.reshape(later.shape), later).reshape(count, -1)

    def _apply_transposed(self, rows: Array) -> Array:
        count, players, size = len(rows), len(self._slope), self._local.shape[-1]
        if self._tabulated:
            flow = rows.reshape(count, players, -1).transpose(1, 0, 2) @ self._reach
            flow = flow.transpose(1, 0, 2)
        else:
            index = times(self._slope, rows.reshape(count, players, -1, size))
            flow = self._valuation.anticipate_transposed(differences_transposed(index))
        local = np.concatenate([rows.reshape(count, -1, size), flow], axis=1)
        result: Array = np.einsum("oms,kos->kms", self._local, local)
        return result.reshape(count, -1)

    def _matrix(self) -> Array:
        width, size = self._local.shape[1:]
        matrix = self._reach[:, :, None] * self._local[width:, None]
        np.einsum("osms->oms", matrix.reshape(width, size, width, size))[:] += self._local[:width]
        return np.reshape(matrix, (width * size, width * size))


def _difference_matrix(actions: int) -> Array:
    return differences(np.eye(actions))
