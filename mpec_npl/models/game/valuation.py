"""Factors of I − βF for tabulated dynamics: dense, by blocks or sparse, as its size suggests."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.numerics.elimination import BlockFactors
from mpec_npl.numerics.linear import DenseFactors
from mpec_npl.numerics.resources import count_work

if TYPE_CHECKING:
    from mpec_npl.models.game.beliefs import ProfileBeliefs

# I − βF is factored up to the first number of states for one solve, and up to the second for many.
FACTOR_ONCE = 1500
FACTOR_FOR_REUSE = 6000


class Factors(Protocol):
    """A matrix that has been factored."""

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """The solution for each row b, or that with the transposed matrix."""


class SparseFactors:
    """The sparse LU factors of I − A."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        count_work("factorisations")
        try:
            self._factors = splu((sparse.eye_array(matrix.shape[0]) - matrix).tocsc())
        except RuntimeError as error:
            raise np.linalg.LinAlgError("singular matrix") from error

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """x with (I − A) x = b for each row b, or with the transposed matrix."""
        solution: Array = self._factors.solve(rows.T, "T" if transposed else "N").T
        return solution


def factor(beliefs: "ProfileBeliefs", *, reuse: bool) -> Factors | None:
    """The factors of I − βF, or None where iterating on the structure of F is quicker."""
    tables = beliefs.tables
    size, beta = tables.space.size, tables.beta
    if size > 300 and tables.relative_law.nnz < 0.05 * size * tables.groups:
        return SparseFactors(beta * sparse.csr_array(beliefs.transition()))
    if size > (FACTOR_FOR_REUSE if reuse else FACTOR_ONCE):
        return None
    if beta < 1 and tables.links:
        joint = np.multiply(beliefs.joint().mT, -beta, order="C")
        blocks = {
            (g, h): joint[g].dot(link) if isinstance(link, np.ndarray) else joint[g] @ link
            for (g, h), link in tables.links.items()
        }
        return BlockFactors(blocks, beta)
    matrix = beliefs.transition()
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return DenseFactors(np.multiply(matrix, beta, out=matrix))
