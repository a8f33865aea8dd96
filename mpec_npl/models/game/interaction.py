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
from mpec_npl.numerics.jacobian import Jacobian, Splitting

# Up to this many entries, the response to each state's flow is tabulated.
TABULATED_REACH = 3_000_000


def differences(values: Array) -> Array:
    """Δ: each action's value less the first's, (..., A, S) to (..., A − 1, S)."""
    return np.subtract(values[..., 1:, :], values[..., :1, :])


def differences_transposed(weights: Array) -> Array:
    """Δ′: (..., A − 1, S) to (..., A, S)."""
    return np.concatenate([-weights.sum(axis=-2, keepdims=True), weights], axis=-2)


def times(blocks: Array, rows: Array) -> Array:
    """A product for each player and state: (N, a, b, S) and (k, N, b, S) to (k, N, a, S)."""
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
        #: The immediate effects of dP on Ψ, (N·(A − 1), N·(A − 1), S), and on each player's flow.
        self._direct, self._flow = (x.reshape(-1, self._width, size) for x in (direct, flow))
        entries = self._width * size * max(size, beliefs.tables.profiles)
        self._small = bool(valuation.dense) and entries <= TABULATED_REACH
        self._products = 0

    def jacobian(self) -> Jacobian:
        """The operator. Its effects within a state are what make Krylov methods slow."""
        return Jacobian(
            self._width * self._direct.shape[-1],
            lambda rows: _by_state(self._direct, rows) + self._later(rows),
            lambda rows: _by_state(self._direct.swapaxes(0, 1), rows) + self._later(rows, True),
            self._matrix if self._small else None,
            Splitting(self._solve_direct, self._later),
        )

    @cached_property
    def _direct_inverse(self) -> Array:
        inverse = np.linalg.inv(np.eye(self._width) - self._direct.transpose(2, 0, 1))
        return inverse.transpose(1, 2, 0).copy()

    def _solve_direct(self, rows: Array, transposed: bool) -> Array:
        inverse = self._direct_inverse
        return _by_state(inverse.swapaxes(0, 1) if transposed else inverse, rows)

    @cached_property
    def _worth(self) -> Array:
        """∂ E[V(x′) | g, a] / ∂flow(x), (G·J, S)."""
        tables = self._valuation.beliefs.tables
        moves = tables.moves if isinstance(tables.moves, np.ndarray) else tables.moves.toarray()
        return self._valuation.solve(moves, transposed=True)

    @cached_property
    def _weights(self) -> Array:
        """∂Ψ_i(a | g, r) / ∂E[V_i(x′) | g, profile], (N, A − 1, G, J, R)."""
        beliefs = self._valuation.beliefs
        tables = beliefs.tables
        actions = beliefs.ccp.shape[1]
        by_action = np.einsum("nabs,bc->nacs", self._slope, _difference_matrix(actions))
        by_action *= self._valuation.beta / beliefs.ccp[:, None]
        by_context = by_action.reshape(*by_action.shape[:3], tables.contexts, -1).swapaxes(2, 3)
        weights: Array = (tables.plays.mT[:, None, None] @ by_context) * beliefs.joint()
        return weights

    def _later(self, rows: Array, transposed: bool = False) -> Array:
        """The part of Ψ_P that works through later periods."""
        count, players, size = len(rows), len(self._slope), self._flow.shape[-1]
        contexts = self._valuation.beliefs.tables.contexts
        # Tabulating costs as much as a few products, so a single product does without.
        self._products += 1
        tabulated = self._small and self._products > 1
        if transposed:
            if tabulated:
                grouped = rows.reshape(count, players, -1, contexts, size // contexts)
                table = (self._weights @ grouped.transpose(1, 2, 3, 4, 0)).sum(axis=1)
                flow = table.transpose(3, 0, 1, 2).reshape(count * players, -1) @ self._worth
            else:
                index = times(self._slope, rows.reshape(count, players, -1, size))
                flow = self._valuation.anticipate_transposed(differences_transposed(index))
            return _by_state(self._flow.swapaxes(0, 1), flow.reshape(count, -1))
        flow = _by_state(self._flow, rows).reshape(count, players, size)
        if not tabulated:
            later = times(self._slope, differences(self._valuation.anticipate(flow)))
            return later.reshape(count, -1)
        table = (flow.reshape(-1, size) @ self._worth.T).reshape(count, players, 1, contexts, -1)
        later = table.transpose(1, 2, 3, 0, 4) @ self._weights
        return np.reshape(later.transpose(3, 0, 1, 2, 4), (count, -1))

    def _matrix(self) -> Array:
        players, width, size = self._flow.shape
        reach = self._weights.mT @ self._worth.reshape(self._weights.shape[2], -1, size)
        matrix = reach.reshape(players, -1, 1, size) * self._flow[:, None]
        np.einsum("osms->oms", matrix.reshape(width, size, width, size))[:] += self._direct
        return np.reshape(matrix, (width * size, width * size))


def _by_state(blocks: Array, rows: Array) -> Array:
    """A matrix for each state times vectors: (p, q, S) and (k, q·S) to (k, p·S)."""
    product: Array = np.einsum("pqs,kqs->kps", blocks, rows.reshape(len(rows), *blocks.shape[1:]))
    return product.reshape(len(rows), -1)


def _difference_matrix(actions: int) -> Array:
    return differences(np.eye(actions))
