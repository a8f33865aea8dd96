"""Whether the choice frequencies plainly reject a fit."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.likelihood.base import Likelihood, log


def is_rejected(likelihood: Likelihood, theta: Array, ccp: Array) -> bool:
    """Whether Pearson's statistic is three deviations high. Its moments suit sparse tables."""
    counts = likelihood.holding(theta, ccp).at(theta, log(ccp)).weights
    seen = counts.any(axis=(0, 1))
    counts, ccp = counts[..., seen], ccp[..., seen]
    visits = counts.sum(axis=1, keepdims=True)
    possible = (visits > 0) & (ccp > 1e-100)
    inverse, trials = possible / np.maximum(ccp, 1e-100), np.maximum(visits, 1)
    statistic = ((counts - visits * ccp) ** 2 * inverse / trials).sum()
    cells = np.maximum(possible.sum(axis=1), 1)
    excess = (inverse.sum(axis=1) - cells**2 - 2 * cells + 2) / trials[:, 0] * (cells > 1)
    return bool(statistic > (cells - 1).sum() + 3 * np.sqrt((2 * (cells - 1) + excess).sum()))
