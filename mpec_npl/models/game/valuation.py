"""Factors of I − βF for a stationary law: dense, by blocks or sparse, as its size suggests."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.numerics.elimination import BlockFactors
from mpec_npl.numerics.linear import DenseFactors
from mpec_npl.numerics.partition import Partition
from mpec_npl.numerics.resources import check_time, count_work

if TYPE_CHECKING:
    from mpec_npl.models.game.beliefs import ProfileBeliefs
    from mpec_npl.models.game.laws import StationaryLaw

# I − βF is factored up to the first number of states for one solve, and up to the second for many.
FACTOR_ONCE = 1500
FACTOR_FOR_REUSE = 6000
# Blocks up to this width are inverted in one call, and those beyond it factored one by one.
INVERTED_WIDTH = 64
# Up to this β, values lose at most three digits if they are anchored after the solve.
ONE_WAY_BETA = 0.999
# The most entries that the factors of all blocks may hold.
BATCHED_ENTRIES = 100_000_000


class Factors(Protocol):
    """A matrix that has been factored."""

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """The solution for each row b, or that with the transposed matrix."""


class SparseFactors:
    """The sparse LU factors of I − A."""

    def __init__(self, matrix: Any, **options: Any) -> None:
        from scipy.sparse.linalg import splu

        count_work("factorisations")
        try:
            self._factors = splu((sparse.eye_array(matrix.shape[0]) - matrix).tocsc(), **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("singular matrix") from error

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """x with (I − A) x = b for each row b, or with the transposed matrix."""
        solution: Array = self._factors.solve(rows.T, "T" if transposed else "N").T
        return solution


class OneWayFactors(SparseFactors):
    """The same for A = βF, where no state leads to an earlier one, so I − βF is its own factor.

    The anchors would spoil that. They come in afterwards, as V − β V(anchor).
    """

    def __init__(self, matrix: Any, blocks: Partition, anchoring: float) -> None:
        super().__init__(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        self._blocks, self._anchoring = blocks, anchoring

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        blocks, first = self._blocks, self._blocks.index[:, 0]
        if transposed:
            rows = rows.copy()
            rows[:, first] -= self._anchoring * blocks.split(rows).sum(axis=-1)
            return super().solve(rows, transposed)
        values = super().solve(rows)
        values -= (self._anchoring * values[:, first]).take(blocks.label, axis=1)
        return values


class BatchedFactors:
    """The dense factors of each block of I − A, for a sparse A that is zero between blocks."""

    def __init__(self, matrix: Any, blocks: Partition) -> None:
        self._blocks, (count, width) = blocks, blocks.index.shape
        place = np.empty(blocks.size, dtype=matrix.indices.dtype)
        place[blocks.index] = np.arange(width)
        entries = matrix.data, place[matrix.indices], matrix.indptr
        rows = sparse.csr_array(entries, shape=(blocks.size, width))[blocks.index.ravel()]
        parts = rows.toarray().reshape(count, width, width)
        self._inverses: Array | None = None
        if width <= INVERTED_WIDTH:
            count_work("factorisations", count)
            self._inverses = np.linalg.inv(np.subtract(np.eye(width), parts, out=parts))
        else:
            self._factors = [DenseFactors(part) for part in parts]

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """x with (I − A) x = b for each row b, or with the transposed matrix."""
        check_time()
        parts = self._blocks.split(rows).swapaxes(0, 1)
        if self._inverses is None:
            pairs = zip(self._factors, parts, strict=True)
            solved = np.array([factors.solve(part, transposed) for factors, part in pairs])
        else:
            solved = parts @ (self._inverses if transposed else self._inverses.mT)
        return self._blocks.join(solved.swapaxes(0, 1))


def factor(beliefs: "ProfileBeliefs", law: "StationaryLaw", *, reuse: bool) -> Factors | None:
    """The factors of I − βF, or None where iterating on the structure of F is quicker."""
    size, width, beta = law.space.size, law.space.blocks.width, beliefs.tables.beta
    if size > 300 and law.relative.nnz < 0.05 * width * law.groups:
        if beta <= ONE_WAY_BETA and law.one_way:
            moves = beta * beliefs.mix(law.steps)
            return OneWayFactors(moves, law.space.blocks, beta * law.anchored)
        return SparseFactors(beta * sparse.csr_array(beliefs.transition()))
    if width > (FACTOR_FOR_REUSE if reuse else FACTOR_ONCE) or size * width > BATCHED_ENTRIES:
        return None
    if width < size:
        return BatchedFactors(beta * sparse.csr_array(beliefs.transition()), law.space.blocks)
    if beta < 1 and law.links:
        joint = np.multiply(beliefs.joint().mT, -beta, order="C")
        blocks = {
            (g, h): joint[g].dot(link) if isinstance(link, np.ndarray) else joint[g] @ link
            for (g, h), link in law.links.items()
        }
        return BlockFactors(blocks, beta * law.anchored)
    matrix = beliefs.transition()
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return DenseFactors(np.multiply(matrix, beta, out=matrix))
