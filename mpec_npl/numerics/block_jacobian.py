"""A block-diagonal Jacobian, whose solves and eigenvalues cost in proportion to its blocks."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.arnoldi import Wanted
from mpec_npl.numerics.jacobian import Jacobian, Splitting
from mpec_npl.numerics.linear import Product, gmres
from mpec_npl.numerics.partition import Partition
from mpec_npl.numerics.resources import check_time

# Blocks up to this width, or with this many entries in all, are quicker solved than iterated on.
_DIRECT_WIDTH, _DIRECT_ENTRIES = 16, 100_000
# The entries that may be held where the Krylov method fails.
_AFFORDABLE_ENTRIES = 100_000_000


def by_blocks(
    whole: Jacobian, blocks: Partition, matrices: Callable[[], Array] | None = None
) -> Jacobian:
    """`whole`, which is zero between `blocks`. `matrices` gives those, (count, width, width)."""
    if blocks.count == 1 or isinstance(whole, BlockJacobian):
        return whole
    return BlockJacobian(whole, blocks, matrices)


class _Dense:
    """The blocks as matrices. It stands apart so that no cycle keeps a Jacobian's arrays alive."""

    def __init__(
        self, apply: Product, blocks: Partition, matrices: Callable[[], Array] | None
    ) -> None:
        self.apply, self.blocks, self.size, self._given = apply, blocks, blocks.size, matrices

    @cached_property
    def matrices(self) -> Array:
        """The blocks of A, (count, width, width), padded with zeros."""
        return (self._given or self._probe)()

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

    def assemble(self) -> Array:
        """All of A."""
        index, padded = self.blocks.index, np.zeros((self.size + 1, self.size + 1))
        padded[index[:, :, None], index[:, None]] = self.matrices
        return padded[:-1, :-1].copy()


class BlockJacobian(Jacobian):
    """One product with A is a product with every block, so their Krylov spaces grow in step."""

    def __init__(
        self, whole: Jacobian, blocks: Partition, matrices: Callable[[], Array] | None = None
    ) -> None:
        self.blocks, self._dense = blocks, _Dense(whole.apply, blocks, matrices)
        super().__init__(
            whole.size, whole.apply, whole.apply_transposed, self._dense.assemble, whole._splitting
        )
        self._entries = blocks.count * blocks.width**2
        self._small = blocks.width <= _DIRECT_WIDTH or self._entries <= _DIRECT_ENTRIES
        self._direct = self._small

    @property
    def matrices(self) -> Array:
        """The blocks of A, (count, width, width), padded with zeros."""
        return self._dense.matrices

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
        matrices = self._dense.matrices
        system = np.eye(blocks.width) - (matrices.mT if transposed else matrices)
        return blocks.join(np.linalg.solve(system, parts.transpose(1, 2, 0)).transpose(2, 0, 1))

    @property
    def _dense_cost(self) -> int:
        return 0 if self._small else self._entries * self.blocks.width

    def _by_block(self, vector: Array) -> tuple[Product, Array]:
        return self._in_step(self.apply), self.blocks.split(vector)

    def _all_eigenvalues(self) -> Array:
        lengths = self.blocks.lengths
        groups = [self._dense.matrices[lengths == n, :n, :n] for n in np.unique(lengths)]
        return np.concatenate([np.linalg.eigvals(group).ravel() for group in groups])


class StackedJacobian(Jacobian):
    """Jacobians on the diagonal, each in its own `positions`, and solved one after another."""

    def __init__(self, parts: Sequence[Jacobian], positions: Sequence[Array] | Array) -> None:
        self._parts = pairs = list(zip(parts, positions, strict=True))
        super().__init__(
            sum(part.size for part in parts),
            lambda x: _each(pairs, x, lambda part, own: part.apply(own)),
            lambda x: _each(pairs, x, lambda part, own: part.apply_transposed(own)),
            lambda: _side_by_side(pairs),
            Splitting(
                lambda x, flip: _each(pairs, x, lambda p, own: p._split().solve_near(own, flip)),
                lambda x, flip: _each(pairs, x, lambda p, own: p._split().apply_far(own, flip)),
            ),
        )

    def solve(self, rows: Array, transposed: bool = False, tolerance: float = 1e-11) -> Array:
        return _each(self._parts, rows, lambda part, own: part.solve(own, transposed, tolerance))

    def _spectrum(self, wanted: Wanted, tolerance: float, direct: int) -> Array:
        return np.concatenate([p._spectrum(wanted, tolerance, direct) for p, _ in self._parts])


def _each(
    parts: Sequence[tuple[Jacobian, Array]],
    rows: Array,
    product: Callable[[Jacobian, Array], Array],
) -> Array:
    result = np.empty(rows.shape)
    for part, own in parts:
        check_time()
        result[:, own] = product(part, rows.take(own, axis=1))
    return result


def _side_by_side(parts: Sequence[tuple[Jacobian, Array]]) -> Array:
    matrix = np.zeros([sum(part.size for part, _ in parts)] * 2)
    for part, own in parts:
        matrix[np.ix_(own, own)] = part.matrix()
    return matrix
