"""A test of fit that stays valid however sparse the states are.

The moments m are observed less predicted choices, summed within groups of rows. With s the score of
θ, I its information and D the covariance of the two, m − D I⁻¹ s has the variance V − D I⁻¹ D′ at
any √n-consistent estimate (Neyman's C(α)). The statistic is χ² in the principal directions of that
variance. Directions that too few choices bear on are left out, as Pearson's rule leaves out cells.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from mpec_npl.arrays import Array
from mpec_npl.inference.tests import ChiSquare

# The least variance of a direction, in counts, and the most actions of a player that are tested.
_LEAST_VARIANCE, _MOST_ACTIONS = 5.0, 5


def fit_test(
    action: Array, predicted: Array, slopes: Array, groupings: Sequence[Array], pooled: bool
) -> ChiSquare:
    """Test predictions (N, A, n) of actions (N, n), whose derivatives in θ are (K, N, A, n).

    Each grouping gives every row a group, (n,). `pooled` players share their moments.
    """
    rows = np.arange(action.shape[1])
    members = sparse.vstack([sparse.csr_array((rows * 0 + 1.0, (g, rows))) for g in groupings])
    surprise = (action[:, None] == np.arange(predicted.shape[1])[:, None]) - predicted
    scores = (slopes / np.maximum(predicted, 1e-150)).reshape(len(slopes), -1)
    score, information = scores @ surprise.ravel(), scores @ slopes.reshape(scores.shape).T
    tested = np.argsort(-predicted.sum(axis=(0, 2)))[1 : _MOST_ACTIONS + 1]

    def parts(i: int) -> tuple[Array, Array, Array]:
        p = predicted[i]
        variance = [
            [(members * (p[a] * ((a == b) - p[b])) @ members.T).toarray() for b in tested]
            for a in tested
        ]
        moments = np.concatenate([members @ surprise[i, a] for a in tested])
        return moments, np.block(variance), np.vstack([members @ slopes[:, i, a].T for a in tested])

    moments, variances, crosses = zip(*map(parts, range(len(action))), strict=True)
    if pooled:
        moment, variance, cross = (np.sum(own, axis=0) for own in (moments, variances, crosses))
    else:
        moment, cross = np.concatenate(moments), np.vstack(crosses)
        variance = linalg.block_diag(*variances)
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
    inverse = np.linalg.pinv(information * scale * scale[:, None], 1e-8, hermitian=True)
    projection = (cross * scale) @ inverse * scale
    spread, directions = np.linalg.eigh(variance - projection @ cross.T)
    kept = spread >= _LEAST_VARIANCE
    if not kept.any():
        return ChiSquare(math.nan, 0, math.nan)
    contrasts = (moment - projection @ score) @ directions[:, kept]
    return ChiSquare.of(float(contrasts**2 @ (1 / spread[kept])), int(kept.sum()))
