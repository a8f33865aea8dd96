"""The rim of a large matrix's spectrum, by Arnoldi's method.

One Krylov space holds the largest, the leftmost and the rightmost eigenvalues together, and those
of αA + (1 − α) I. Each block of a block-diagonal matrix gets a space of its own, since like blocks
have like eigenvalues, which a single space is slow to tell apart.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.linear import Product
from mpec_npl.numerics.resources import check_time

#: From approximate eigenvalues, the indices of those that must converge.
Wanted: TypeAlias = Callable[[Array], list[int]]

_MOST_STEPS, _BASIS_BYTES = 500, 2e9


def rim(values: Array) -> list[int]:
    """The largest, the rightmost and the leftmost."""
    return [int(size.argmax()) for size in (np.abs(values), values.real, -values.real)]


def arnoldi(product: Product, start: Array, wanted: Wanted, tolerance: float) -> Array:
    """The eigenvalues that have converged by the time those that `wanted` picks have.

    `start` is (blocks, width), and `product` multiplies each of its rows by its own block.
    """
    count, width = start.shape
    steps = min(width, int(np.clip(_BASIS_BYTES / start.nbytes, 20, _MOST_STEPS)))
    basis = np.empty((steps, count, width)).swapaxes(0, 1)
    vector = start
    for _ in range(-(-_MOST_STEPS // steps)):
        hessenberg, length = np.zeros((count, steps + 1, steps)), np.linalg.norm(vector, axis=1)
        for size in range(1, steps + 1):
            check_time()
            basis[:, size - 1] = vector * ((length > 1e-12) / (length + 1e-300))[:, None]
            vector, known = product(basis[:, size - 1]), basis[:, :size]
            for _ in range(2):  # the second pass restores orthogonality
                overlap = (known @ vector[:, :, None])[:, :, 0]
                vector = vector - (overlap[:, None] @ known)[:, 0]
                hessenberg[:, :size, size - 1] += overlap
            hessenberg[:, size, size - 1] = length = np.linalg.norm(vector, axis=1)
            if size % (10 if size < 100 else 25) == 0 or size == steps or length.max() < tolerance:
                values, vectors = np.linalg.eig(hessenberg[:, :size, :size])
                converged = length[:, None] * np.abs(vectors[:, -1]) < tolerance
                if converged.ravel()[wanted(values.ravel())].all():
                    found: Array = values[converged]
                    return found
        # Memory is spent: begin again from the sum of each block's wanted vectors.
        weights = [
            own[:, wanted(v)].real.sum(axis=1) for v, own in zip(values, vectors, strict=True)
        ]
        vector = np.einsum("bk,bkw->bw", weights, basis)
    raise np.linalg.LinAlgError("the eigenvalue solver did not converge")
