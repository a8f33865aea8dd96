"""How best responses move with beliefs: Ψ_P in closed form.

A change dP_j in a rival's play changes player i's values at once by D_ij dP_j, where D_ij is the
effect of j's action on E[W_i | a_i]. It also changes i's expected flow by P_i · D_ij dP_j in every
later period. Away from a best response, a change in i's own play does so too. So

    du = Δ [D dP + β E (I − βF)⁻¹ (P · D dP + own · dP)],    dΨ = (∂P/∂u) du.

Changes in P are given for all actions but the first, flattened from (N, A − 1, S).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed, gram, times
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.numerics.jacobian import Jacobian, Splitting

__all__ = ["Interaction", "by_state", "differences", "differences_transposed", "gram", "times"]


class Interaction:
    """Ψ_P in a stage game, at slope ∂P/∂u and, off a best response, own (N, A − 1, S)."""

    def __init__(self, stage: StageGame, slope: Array, own: Array | None = None) -> None:
        self._beliefs, self._slope = stage.beliefs, slope
        ccp, effect = stage.beliefs.ccp, stage.effect
        players, actions, size = ccp.shape
        flow = np.einsum("nas,nams->nms", ccp, effect).reshape(players, players, -1, size)
        if own is not None:
            flow[np.arange(players), np.arange(players)] = own
        direct = np.einsum("nabs,nbms->nams", slope, effect[:, 1:] - effect[:, :1])
        self._width = players * (actions - 1)
        #: The immediate effects of dP on Ψ, (N·(A − 1), N·(A − 1), S), and on each player's flow.
        self._direct, self._flow = (x.reshape(-1, self._width, size) for x in (direct, flow))

    def jacobian(self) -> Jacobian:
        """The operator. Its effects within a state are what make Krylov methods slow."""
        return Jacobian(
            self._width * self._direct.shape[-1],
            lambda rows: by_state(self._direct, rows) + self._later(rows),
            lambda rows: by_state(self._direct.swapaxes(0, 1), rows) + self._later(rows, True),
            self._dense(),
            Splitting(self._solve_direct, self._later),
        )

    @cached_property
    def _direct_inverse(self) -> Array:
        inverse = np.linalg.inv(np.eye(self._width) - self._direct.transpose(2, 0, 1))
        return inverse.transpose(1, 2, 0).copy()

    def _solve_direct(self, rows: Array, transposed: bool) -> Array:
        inverse = self._direct_inverse
        return by_state(inverse.swapaxes(0, 1) if transposed else inverse, rows)

    def _dense(self) -> Callable[[], Array] | None:
        """A quicker way to the whole matrix than by products, if there is one."""
        return None

    def _later(self, rows: Array, transposed: bool = False) -> Array:
        """The part of Ψ_P that works through later periods."""
        shape = len(rows), len(self._slope), -1, self._flow.shape[-1]
        if transposed:
            flow = self._react_transposed(rows.reshape(shape))
            return by_state(self._flow.swapaxes(0, 1), flow.reshape(len(rows), -1))
        return self._react(by_state(self._flow, rows).reshape(shape[:3])).reshape(len(rows), -1)

    def _react(self, flows: Array) -> Array:
        """How Ψ moves with the flows of later periods: (k, N, S) to (k, N, A − 1, S)."""
        return times(self._slope, differences(self._beliefs.anticipate(flows)))

    def _react_transposed(self, weights: Array) -> Array:
        index = differences_transposed(times(self._slope, weights))
        return self._beliefs.anticipate_transposed(index)


def by_state(blocks: Array, rows: Array) -> Array:
    """A matrix for each state times vectors: (p, q, S) and (k, q·S) to (k, p·S)."""
    product: Array = np.einsum("pqs,kqs->kps", blocks, rows.reshape(len(rows), *blocks.shape[1:]))
    return product.reshape(len(rows), -1)
