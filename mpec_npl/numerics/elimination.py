"""Elimination by blocks, for a matrix most of whose blocks are zero."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from mpec_npl.arrays import Array
from mpec_npl.numerics.resources import check_time, count_work


class BlockFactors:
    """The factors of I + B + c·1e₀′, given the nonzero blocks of B, which it overwrites.

    `blocks[i, j]` is (R, R), and every diagonal block is present. Blocks are eliminated from the
    last to the first with no pivoting between them, so I + B must be diagonally dominant. The
    column c·1 joins only the last pivot, which it keeps well conditioned where I + B is not.
    """

    # `dot` has a third less overhead than `@`, which counts on blocks of 32 states.
    def __init__(self, blocks: dict[tuple[int, int], Array], constant: float) -> None:
        count_work("factorisations")
        count, width = max(blocks)[0] + 1, len(blocks[0, 0])
        self._column = column = np.full((count, width), constant)
        identity = np.eye(width)
        self._inverses: list[Array] = []
        self._above: list[tuple[int, int, Array]] = []
        self._left: list[list[tuple[int, Array]]] = []
        for k in reversed(range(count)):
            check_time()
            pivot = blocks.pop((k, k))
            pivot += identity
            if k == 0:
                pivot[:, 0] += column[0]
            inverse = _invert(pivot)
            left = [(j, blocks.pop((k, j))) for j in range(k) if (k, j) in blocks]
            for i in (i for i in range(k) if (i, k) in blocks):
                factor = blocks.pop((i, k)).dot(inverse)
                self._above.append((i, k, factor))
                column[i] -= factor.dot(column[k])
                for j, block in left:
                    blocks[i, j] = blocks.get((i, j), 0) - factor.dot(block)
            self._inverses.insert(0, inverse)
            self._left.insert(0, left)

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """The solution for each row b, or that with the transposed matrix."""
        work = rows.T.copy().reshape(*self._column.shape, len(rows))
        parts = list(work)
        if transposed:
            for k in reversed(range(len(parts))):
                if k == 0:
                    parts[0][0] -= self._column[1:].ravel() @ work[1:].reshape(-1, len(rows))
                parts[k][:] = self._inverses[k].T.dot(parts[k])
                for j, block in self._left[k]:
                    parts[j] -= block.T.dot(parts[k])
            for i, k, factor in reversed(self._above):
                parts[k] -= factor.T.dot(parts[i])
        else:
            for i, k, factor in self._above:
                parts[i] -= factor.dot(parts[k])
            for k, part in enumerate(parts):
                for j, block in self._left[k]:
                    part -= block.dot(parts[j])
                part[:] = self._inverses[k].dot(part)
                if k == 0:
                    work[1:] -= (
                        self._column[1:].reshape(-1, 1).dot(part[:1]).reshape(work[1:].shape)
                    )
        return work.reshape(-1, len(rows)).T


def _invert(matrix: Array) -> Array:
    factors, pivots, singular = dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    inverse: Array = dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0]
    return inverse.T
