"""A block-diagonal Jacobian agrees with the dense matrix that it stands for."""

import numpy as np
import pytest

from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.partition import Partition


def scattered(count, width, seed=0):
    """Blocks of unequal lengths whose entries are interleaved, and a matrix that respects them."""
    rng = np.random.default_rng(seed)
    label = rng.permutation(np.arange(count).repeat(width))[: count * width - 3]
    decay = 0.8 ** rng.integers(0, 12, len(label))
    matrix = rng.standard_normal((len(label),) * 2) * (label[:, None] == label) * decay
    return Partition(label, count), matrix / np.sqrt(width)


def test_split_and_join_are_inverses_and_sum_by_block():
    blocks, _ = scattered(5, 4)
    values = np.random.default_rng(1).random((2, blocks.size))
    assert np.array_equal(blocks.join(blocks.split(values)), values)
    for block in range(5):
        own = values[:, blocks.label == block]
        assert blocks.sum(values)[block] == pytest.approx(own.sum())
        assert blocks.max(values)[block] == own.max()


@pytest.mark.parametrize(("count", "width"), [(7, 5), (12, 135)], ids=["direct", "krylov"])
def test_solves_and_eigenvalues_are_those_of_the_whole_matrix(count, width):
    blocks, matrix = scattered(count, width)
    jacobian = by_blocks(Jacobian.of(matrix), blocks)
    rows, system = np.random.default_rng(1).random((3, blocks.size)), np.eye(blocks.size) - matrix
    assert np.allclose(jacobian.solve(rows) @ system.T, rows, atol=1e-9)
    assert np.allclose(jacobian.solve(rows, transposed=True) @ system, rows, atol=1e-9)
    parts = [np.ix_(*[blocks.label == block] * 2) for block in range(count)]
    values = np.concatenate([np.linalg.eigvals(matrix[part]) for part in parts])
    assert jacobian.radius() == pytest.approx(np.abs(values).max(), abs=1e-6)
    assert jacobian.real_range() == pytest.approx((values.real.min(), values.real.max()), abs=1e-6)
    assert np.allclose(np.sort(np.abs(jacobian.eigenvalues())), np.sort(np.abs(values)), atol=1e-6)
    assert np.allclose(jacobian.matrix(), matrix)
