"""A block-diagonal Jacobian, whose solves and eigenvalues cost in proportion to its blocks."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.linear import Product, gmres
from mpec_npl.numerics.partition import Partition
from mpec_npl.numerics.resources import check_time

# Blocks up to this width, or with this many entries in all, are quicker solved than iterated on.
_DIRECT_WIDTH, _DIRECT_ENTRIES = 16, 100_000
# The entries that may be held where the Krylov method fails.
_AFFORDABLE_ENTRIES = 100_000_000
_MOST_STEPS = 120


def by_blocks(
    whole: Jacobian, blocks: Partition, matrices: Callable[[], Array] | None = None
) -> Jacobian:
    """`whole`, which is zero between `blocks`. `matrices` gives those, (count, width, width)."""
    return whole if blocks.count == 1 else BlockJacobian(whole, blocks, matrices)


class BlockJacobian(Jacobian):
    """One product with A is a product with every block, so their Krylov spaces grow in step."""

    def __init__(
        self, whole: Jacobian, blocks: Partition, matrices: Callable[[], Array] | None = None
    ) -> None:
        super().__init__(
            whole.size, whole.apply, whole.apply_transposed, self._assemble, whole._splitting
        )
        self.blocks, self._build = blocks, matrices or self._probe
        self._entries = blocks.count * blocks.width**2
        self._small = blocks.width <= _DIRECT_WIDTH or self._entries <= _DIRECT_ENTRIES
        self._direct = self._small

    @cached_property
    def matrices(self) -> Array:
        """The blocks of A, (count, width, width), padded with zeros."""
        return self._build()

    def _probe(self) -> Array:
        """One product finds the same column of every block."""
        count, width = self.blocks.index.shape
        matrices, units = np.empty((count, width, width)), np.eye(width)[:, None]
        step = max(1, 1_000_000 // self.size)
        for first in range(0, width, step):
            check_time()
            some = slice(first, first + step)
            columns = self.apply(self.blocks.join(units[some].repeat(count, axis=1)))
            matrices[:, :, some] = self.blocks.split(columns).transpose(1, 2, 0)
        return matrices

    def _assemble(self) -> Array:
        index, padded = self.blocks.index, np.zeros((self.size + 1, self.size + 1))
        padded[index[:, :, None], index[:, None]] = self.matrices
        return padded[:-1, :-1].copy()

    def _in_step(self, product: Product) -> Product:
        """A product on rows of length `size` as one on their blocks, (rows · count, width)."""
        blocks = self.blocks
        shape = (-1, blocks.count, blocks.width)
        return lambda x: blocks.split(product(blocks.join(x.reshape(shape)))).reshape(x.shape)

    def solve(self, rows: Array, transposed: bool = False, tolerance: float = 1e-11) -> Array:
        blocks, parts = self.blocks, self.blocks.split(rows)
        if not self._direct:
            near, far = self._split()
            product = self._in_step(lambda x: far(near(x, transposed), transposed))
            try:
                found = gmres(product, parts.reshape(-1, blocks.width), tolerance)
                return near(blocks.join(found.reshape(parts.shape)), transposed)
            except np.linalg.LinAlgError:
                if self._entries > _AFFORDABLE_ENTRIES:
                    raise
                self._direct = True
        system = np.eye(blocks.width) - (self.matrices.mT if transposed else self.matrices)
        return blocks.join(np.linalg.solve(system, parts.transpose(1, 2, 0)).transpose(2, 0, 1))

    def eigenvalues(self) -> Array:
        # All of them cost no more than those of one matrix of 1,000 rows.
        if self._small or self._entries * self.blocks.width <= 1e9:
            lengths = self.blocks.lengths
            groups = [self.matrices[lengths == n, :n, :n] for n in np.unique(lengths)]
            return np.concatenate([np.linalg.eigvals(group).ravel() for group in groups])
        return self._rim(1e-7)

    def real_range(self, tolerance: float = 1e-7) -> tuple[float, float]:
        parts = self._outermost("LR", tolerance).real
        return float(parts.min()), float(parts.max())

    def _outermost(self, which: str, tolerance: float = 1e-7) -> Array:
        return self.eigenvalues() if self._small else self._rim(tolerance)

    def _rim(self, tolerance: float) -> Array:
        """The largest, the leftmost and the rightmost eigenvalues, by Arnoldi's method in step.

        Like blocks have like eigenvalues, which a single Krylov space is slow to tell apart.
        """
        blocks, product = self.blocks, self._in_step(self.apply)
        steps = min(_MOST_STEPS, blocks.width)
        basis = np.empty((steps + 1, blocks.count, blocks.width)).swapaxes(0, 1)
        hessenberg = np.zeros((blocks.count, steps + 1, steps))
        vector = blocks.split(np.random.default_rng(0).standard_normal(self.size))
        length, open_ = np.linalg.norm(vector, axis=1), np.arange(blocks.count)
        for size in range(1, steps + 1):
            check_time()
            basis[:, size - 1] = vector * ((length > 1e-12) / (length + 1e-300))[:, None]
            vector, known = product(basis[:, size - 1]), basis[:, :size]
            for _ in range(2):  # the second pass restores orthogonality
                overlap = (known @ vector[:, :, None])[:, :, 0]
                vector = vector - (overlap[:, None] @ known)[:, 0]
                hessenberg[:, :size, size - 1] += overlap
            hessenberg[:, size, size - 1] = length = np.linalg.norm(vector, axis=1)
            if size % 10 and size < steps:
                continue
            values, vectors = np.linalg.eig(hessenberg[open_, :size, :size])
            errors = length[open_, None] * np.abs(vectors[:, -1])
            reach = np.array([np.abs(values), values.real, -values.real])
            wanted = reach.reshape(3, -1).argmax(axis=1)
            if errors.ravel()[wanted].max() < tolerance or size == blocks.width:
                found: Array = values.ravel()[wanted]
                return found
            # A block that cannot reach the rim, for all its error, needs no further look.
            rim = reach.max(axis=(1, 2), keepdims=True)
            open_ = open_[(reach + 10 * errors >= rim).any(axis=(0, 2))]
        raise np.linalg.LinAlgError("the eigenvalue solver did not converge")
