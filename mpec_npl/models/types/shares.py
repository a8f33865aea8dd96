"""The probability of each type before any choice is seen: π_h(z) ∝ share_h · exp(γ_h′z)."""

import numpy as np

from mpec_npl.arrays import Array

#: A share of zero counts as this, so that the slope there is finite.
SMALLEST_SHARE = 1e-9


def softmax(logs: Array) -> tuple[Array, Array]:
    """The probabilities (H, n) that are proportional to exp(logs), and ln Σ exp(logs), (n,)."""
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return weights / total, top + np.log(total)


def covariance(chances: Array, changes: Array, weights: Array) -> Array:
    """Σ_n weights · Cov_h(changes), for chances (H, n) and changes (H, m, n): (m, m)."""
    centred = changes - np.einsum("hn,hmn->mn", chances, changes)
    total: Array = ((centred * (chances * weights)[:, None]) @ centred.mT).sum(axis=0)
    return total


class Prior:
    """ln π (H, n) at one θ, for markets with centred traits z (R, n), to second order in θ.

    `rows` (H, 1 + R) holds each type's share and slopes, and `loadings` (H, 1 + R, K) their
    derivatives. With three types or more the bounds allow shares that sum to more than one:
    the prior is then not `valid`.
    """

    def __init__(self, rows: Array, loadings: Array, traits: Array) -> None:
        shares = np.maximum(rows[:, :1], SMALLEST_SHARE)
        self.valid = bool(rows[:, 0].min() > -1e-7)
        self._regressors = np.vstack([np.ones(traits.shape[1]), traits])
        self._slopes = np.concatenate([loadings[:, :1] / shares[:, None], loadings[:, 1:]], axis=1)
        index = np.log(shares) + rows[:, 1:] @ traits
        self.chances, total = softmax(index)
        self.logs = index - total

    def _index(self, d_theta: Array) -> Array:
        change: Array = (d_theta @ self._slopes.mT) @ self._regressors
        return change

    def scores(self, d_theta: Array) -> Array:
        """d ln π in m directions: (m, K) to (H, m, n)."""
        change = self._index(d_theta)
        change -= np.einsum("hn,hmn->mn", self.chances, change)
        return change

    def pull(self, weights: Array) -> Array:
        """The transpose of `scores`: (H, m, n) to (m, K)."""
        on_index = weights - self.chances[:, None] * weights.sum(axis=0)
        gradient: Array = (on_index @ self._regressors.T @ self._slopes).sum(axis=0)
        return gradient

    def curvature(self, weights: Array, d_theta: Array) -> Array:
        """Minus the Hessian of Σ weights · ln π on m directions, for weights (H, n): (m, m)."""
        total, relative = weights.sum(axis=0), self._slopes[:, 0] @ d_theta.T
        on_shares = weights.sum(axis=1) - self.chances @ total
        spread = covariance(self.chances, self._index(d_theta), total)
        spread += (relative.T * on_shares) @ relative
        return spread
