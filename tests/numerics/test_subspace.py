import numpy as np
import pytest
from scipy.linalg import block_diag

from mpec_npl.numerics import subspace
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.partition import Partition


def planted(size, pairs, seed):
    """A matrix with 2·pairs + 1 eigenvalues above 0.5 in modulus, and the projector on them."""
    random = np.random.default_rng(seed)
    turns = [[[a, b], [-b, a]] for a, b in random.uniform(0.4, 0.9, (pairs, 2))]
    small = random.uniform(-0.3, 0.3, size - 2 * pairs - 1)
    vectors = np.eye(size) + random.standard_normal((size, size)) / (3 * np.sqrt(size))
    matrix = vectors @ block_diag(*turns, -1.5, np.diag(small)) @ np.linalg.inv(vectors)
    basis = np.linalg.qr(vectors[:, : 2 * pairs + 1])[0]
    return matrix, basis @ basis.T


@pytest.mark.parametrize("shapes", [[(320, 15)], [(320, 15), (310, 0)], [(40, 3), (30, 7)]])
def test_both_ways_find_a_planted_subspace_in_each_block(shapes):
    matrices, projectors = zip(*(planted(*shape, k) for k, shape in enumerate(shapes)), strict=True)
    blocks = Partition(np.repeat(range(len(shapes)), [n for n, _ in shapes]), len(shapes))
    jacobian = by_blocks(Jacobian.of(block_diag(*matrices)), blocks)
    iterated = subspace.by_iteration(jacobian, 0.5, 1e-9)
    assert (iterated.search is None) == (blocks.width < 300)
    for found in subspace.by_schur(jacobian, 0.5), iterated, iterated.tracked(jacobian):
        assert found.sizes.tolist() == [2 * pairs + 1 for _, pairs in shapes]
        for k, (matrix, projector) in enumerate(zip(matrices, projectors, strict=True)):
            basis = found.basis[k, :, : len(matrix)].T
            np.testing.assert_allclose(basis @ basis.T, projector, atol=1e-7)
            np.testing.assert_allclose(matrix @ basis, basis @ found.reduced[k], atol=1e-7)


@pytest.mark.parametrize("scale", [0, 0.2])
def test_a_contraction_has_no_subspace(scale):
    jacobian = Jacobian.of(scale * planted(320, 2, 0)[0])
    assert subspace.by_iteration(jacobian, 0.5, 1e-6).sizes.tolist() == [0]
