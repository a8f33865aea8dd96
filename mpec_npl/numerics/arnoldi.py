"""The rim of a large Jacobian's spectrum, from one Krylov space.

ARPACK finds the largest, the leftmost or the rightmost eigenvalues, each in a run of its own. One
unrestarted Arnoldi basis holds them all, and those of αA + (1 − α) I, for far fewer products.
"""

from collections.abc import Callable

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.jacobian import Jacobian

_MOST_STEPS, _RESIDUAL = 500, 1e-6


def outer_eigenvalues(jacobian: Jacobian, wanted: Callable[[Array], list[int]]) -> Array:
    """The eigenvalues that have converged by the time those that `wanted` picks have."""
    steps = min(_MOST_STEPS, jacobian.size)
    basis, hessenberg = np.empty((steps + 1, jacobian.size)), np.zeros((steps + 1, steps))
    start = np.random.default_rng(0).standard_normal(jacobian.size)
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        vector = jacobian.apply(basis[size - 1 : size])[0]
        for _ in range(2):  # the second pass restores orthogonality
            overlap = basis[:size] @ vector
            vector = vector - overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = length = np.linalg.norm(vector)
        if size % 10 == 0 or size == steps or length < _RESIDUAL:
            values, vectors = np.linalg.eig(hessenberg[:size, :size])
            converged = length * np.abs(vectors[-1]) < _RESIDUAL
            if converged[wanted(values)].all():
                found: Array = values[converged]
                return found
        basis[size] = vector / length
    raise np.linalg.LinAlgError("the eigenvalue solver did not converge")
