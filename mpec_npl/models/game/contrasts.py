"""Small operations on arrays with an axis of actions."""

import numpy as np

from mpec_npl.arrays import Array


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


def gram(left: Array, right: Array) -> Array:
    """The inner products of two stacks of arrays: (k, ...) and (m, ...) to (k, m)."""
    products: Array = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    return products
