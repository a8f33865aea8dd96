"""Guesses at each market's type, from which estimators start.

Equal types are a stationary point of the likelihood, so a start must set them apart. Markets are
ranked by how far their choices lean towards the higher types, and cut into groups that overlap.
"""

from collections.abc import Iterator

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.likelihood.histories import Histories
from mpec_npl.models.types.shares import softmax

# How sharply a market's rank decides its type.
_SHARPNESS = 1.0


def classifications(histories: Histories, contrast: Array, types: int) -> Iterator[Array]:
    """Each history's chances of the types, (H, n), by several rules, the most reliable first.

    `contrast` (N, A, S₀) is the change in ln P from one type to the next.
    """
    counts, weights = histories.counts, histories.weights
    lengths = counts.sum(axis=1)
    rank = _rank(counts @ contrast.ravel() / lengths, weights)
    yield _cut(rank, types)
    # What the states do not explain. It serves where states persist for reasons of their own.
    pooled = (histories.transposed @ weights).reshape(contrast.shape)
    visits = np.maximum(pooled.sum(axis=1, keepdims=True), 1e-300)
    surprise = contrast - (pooled * contrast).sum(axis=1, keepdims=True) / visits
    residual = _rank(counts @ surprise.ravel() / np.sqrt(lengths), weights)
    yield _cut(residual, types)
    for order in (rank, residual):  # a small type at either end
        yield _cut(order**4, types)
        yield _cut(1 - (1 - order) ** 4, types)


def _rank(index: Array, weights: Array) -> Array:
    """The share of markets with a lower index, and half of those with the same, (n,)."""
    _, position = np.unique((index / (np.abs(index).max() or 1)).round(9), return_inverse=True)
    mass = np.bincount(position, weights) / weights.sum()
    rank: Array = (mass.cumsum() - mass / 2)[position]
    return rank


def _cut(rank: Array, types: int) -> Array:
    centres = (np.arange(types)[:, None] + 0.5) / types
    return softmax(-_SHARPNESS * (min(types, 4) * 2 * (rank - centres)) ** 2)[0]
