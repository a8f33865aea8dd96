"""Linear solvers for batches of right-hand sides, stored as rows."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from mpec_npl.arrays import Array
from mpec_npl.numerics.resources import check_time, count_work

Product: TypeAlias = Callable[[Array], Array]

_BASIS_BYTES = 6e8
MAX_PRODUCTS = 1000
# In single precision a basis loses its orthogonality once the residual has fallen by this factor.
_SINGLE_CYCLE = 5e-4


class DenseFactors:
    """The LU factors of I − A. Overwrites A."""

    def __init__(self, matrix: Array) -> None:
        matrix = np.negative(matrix, out=matrix)
        np.einsum("ii->i", matrix)[:] += 1
        count_work("factorisations")
        # LAPACK sees the transpose of a C-ordered array, which spares a copy.
        self._factors, self._pivots, singular = dgetrf(matrix.T, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError("singular matrix")

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """x with (I − A) x = b for each row b, or with the transposed matrix."""
        solution: Array = dgetrs(self._factors, self._pivots, rows.T, trans=int(not transposed))[0]
        return solution.T


def gmres(
    product: Product, rows: Array, tolerance: float | Array, limit: int = MAX_PRODUCTS
) -> Array:
    """x with (I − A) x = b for each row b, to a relative `tolerance` within `limit` products.

    Restarted GMRES, run on all rows in step so that each product with A is one matrix product;
    SciPy's takes a single right-hand side. Each row may have its own tolerance, and the work is
    done in the precision of the rows.
    """
    target, precise = tolerance * lengths(rows), bool(np.min(tolerance) < 1e-7)
    # Many short rows need more room for their Hessenberg matrices than for their bases.
    room = min(_BASIS_BYTES / rows.nbytes, np.sqrt(_BASIS_BYTES / (16 * len(rows))))
    restart = int(np.clip(room, 12, 100))
    solution, residual = np.zeros_like(rows), rows
    while limit > 0:
        correction, steps, finished = _cycle(
            product, residual, target, min(restart, limit), precise
        )
        solution += correction
        limit -= steps
        if finished:
            return solution
        residual = rows - solution + product(solution)
    raise np.linalg.LinAlgError("the iterative linear solver did not converge")


def lengths(rows: Array) -> Array:
    """The Euclidean length along the last axis."""
    found: Array = np.sqrt(np.vecdot(rows, rows))
    return found


def _cycle(
    product: Product, residual: Array, target: Array, steps: int, precise: bool
) -> tuple[Array, int, bool]:
    count, size = residual.shape
    length = lengths(residual)
    if not np.isfinite(length).all():
        raise np.linalg.LinAlgError("the linear system is not finite")
    basis = np.empty((steps + 1, count, size), residual.dtype).transpose(1, 0, 2)
    tiny, rounding = np.finfo(basis.dtype).tiny, 50 * np.finfo(basis.dtype).eps
    np.divide(residual, np.maximum(length, tiny)[:, None], out=basis[:, 0])
    hessenberg = np.zeros((steps, steps + 1, count)).T  # so that unused steps touch no memory
    # The Hessenberg matrix's unit left null vector: its first entry is the relative residual.
    null = np.zeros((count, steps + 1))
    null[:, 0] = 1
    finished = False
    for j in range(steps):
        check_time()
        known, column = basis[:, : j + 1], hessenberg[:, : j + 1, j]
        vector = product(basis[:, j])
        if basis.dtype != float:
            # Most of A v lies along v. Left in, it would multiply the errors at every step.
            column[:, j] = -(own := np.vecdot(basis[:, j], vector))
            vector = np.subtract(vector, own[:, None] * basis[:, j], out=basis[:, j + 1])
        for _ in range(1 + precise):
            overlap = (known @ vector[:, :, None])[:, :, 0]
            vector = np.subtract(vector, (overlap[:, None] @ known)[:, 0], out=basis[:, j + 1])
            column -= overlap
        column[:, j] += 1
        remainder = lengths(vector)
        vector *= ((remainder > rounding) / np.maximum(remainder, rounding))[:, None]
        hessenberg[:, j + 1, j] = -remainder
        entry = np.vecdot(null[:, : j + 1], column)
        scale = np.hypot(remainder, entry) + 1e-300
        null *= (remainder / scale)[:, None]
        null[:, j + 1] = entry / scale
        finished = bool((np.abs(null[:, 0]) * length <= target).all())
        if finished or (basis.dtype != float and np.abs(null[:, 0]).max() < _SINGLE_CYCLE):
            break
    # With the null vector as a further column, the least-squares problem is a square system.
    square = np.concatenate([hessenberg[:, : j + 2, : j + 1], null[:, : j + 2, None]], axis=2)
    weights = np.linalg.solve(square, length[:, None, None] * np.eye(j + 2, 1))[:, :-1]
    return (weights.mT.astype(basis.dtype) @ basis[:, : j + 1])[:, 0], j + 1, finished
