"""The invariant subspace of a Jacobian's largest eigenvalues, block by block.

A small block gets a real Schur decomposition. A large one gets subspace iteration on a search space
that is wider than the subspace, with a Schur decomposition of its projection there.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsen

from mpec_npl.arrays import Array
from mpec_npl.numerics.block_jacobian import BlockJacobian
from mpec_npl.numerics.jacobian import AFFORDABLE, DIRECT_EIGENVALUES, Jacobian
from mpec_npl.numerics.partition import Partition
from mpec_npl.numerics.resources import check_time

_FIRST_WIDTH = 24
# The search space is wide enough once it holds an eigenvalue below this share of δ.
_MARGIN = 0.75
# Products between orthogonalisations, and at most between two Schur decompositions.
_POWER, _MOST_PRODUCTS = 4, 16
_MOST_ROUNDS = 20
# The entries of the rows that are multiplied at once.
_PIECE = 1_000_000


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal Z with A Z = Z T in each block.

    `basis` is Z′, (blocks, m, width), and `reduced` is T, (blocks, m, m). Both are zero beyond each
    block's own dimension, which `sizes` holds. `search` is the space in which Z was found.
    """

    blocks: Partition
    basis: Array
    reduced: Array
    sizes: Array
    search: Array | None = None

    def tracked(self, jacobian: Jacobian) -> "Subspace":
        """The subspace after one step of subspace iteration with another A."""
        if not self.sizes.any():
            return self
        used = np.arange(self.basis.shape[1]) < self.sizes[:, None]
        basis = _orthonormal(_product(jacobian, self.blocks, self.basis)) * used[:, :, None]
        return replace(self, basis=basis, reduced=basis @ _product(jacobian, self.blocks, basis).mT)


def by_schur(jacobian: Jacobian, delta: float, sizes: Array | None = None) -> Subspace:
    """That of the eigenvalues above δ in modulus, or else of the `sizes` largest in each block."""
    matrices = jacobian.matrices if isinstance(jacobian, BlockJacobian) else jacobian.matrix()[None]
    return Subspace(_blocks(jacobian), *_leading(matrices, delta, sizes)[:3])


def by_iteration(
    jacobian: Jacobian, delta: float, tolerance: float, last: Subspace | None = None
) -> Subspace:
    """`by_schur` from products alone, to within `tolerance` in A Z − Z T.

    It starts from the `last` subspace, and leaves to `by_schur` what that does sooner.
    """
    blocks, random = _blocks(jacobian), np.random.default_rng(0)
    if blocks.width <= DIRECT_EIGENVALUES or (last and last.search is None):
        return by_schur(jacobian, delta)

    def noise(count: int) -> Array:
        return blocks.split(random.standard_normal((count, blocks.size))).swapaxes(0, 1)

    rows = last.search if last and last.search is not None else noise(_FIRST_WIDTH)
    products = _POWER
    for _ in range(_MOST_ROUNDS):
        for done in range(1, products + 1):
            rows = _product(jacobian, blocks, rows)
            if done % _POWER == 0 or done == products:
                rows = _orthonormal(rows)
        image = _product(jacobian, blocks, rows)
        vectors, reduced, sizes, least = _leading(rows @ image.mT, delta)
        found, count = Subspace(blocks, vectors @ rows, reduced, sizes, rows), rows.shape[1]
        if least > _MARGIN * delta and count < blocks.width:
            if 6 * count > blocks.width and blocks.width <= AFFORDABLE:
                return by_schur(jacobian, delta)
            rows = np.hstack([image, noise(min(count, blocks.width - count))])
            products = _POWER
            continue
        error = np.linalg.norm(vectors @ image - reduced.mT @ found.basis, axis=2).max(initial=0)
        if error <= tolerance:
            return found
        # Each product shrinks the error by about the ratio of the least eigenvalue to δ.
        needed = math.log(tolerance / error) / math.log(np.clip(least / delta, 0.5, _MARGIN))
        rows, products = image, min(math.ceil(needed), _MOST_PRODUCTS)
    if blocks.width <= AFFORDABLE:
        return by_schur(jacobian, delta)
    raise np.linalg.LinAlgError("the subspace iteration did not converge")


def _leading(
    matrices: Array, delta: float, sizes: Array | None = None
) -> tuple[Array, Array, Array, float]:
    """The chosen Schur vectors as rows, their form and number, and the largest least modulus."""
    if not np.isfinite(matrices).all():
        raise FloatingPointError("the Jacobian is not finite")
    parts, least = [], 0.0
    for k, matrix in enumerate(matrices):
        check_time()
        form, vectors = schur(matrix, check_finite=False)
        # A 2 × 2 block holds a conjugate pair, whose squared modulus is its determinant.
        pairs = np.append(-form.diagonal(1) * form.diagonal(-1), 0)
        moduli = np.sqrt(form.diagonal() ** 2 + pairs + np.roll(pairs, 1))
        chosen = np.zeros(len(moduli), dtype=int)
        chosen[np.argsort(-moduli)[: (moduli > delta).sum() if sizes is None else sizes[k]]] = 1
        form, vectors, _, _, kept, *_ = dtrsen(chosen, form, vectors, job="N")
        parts.append((vectors[:, :kept].T.copy(), form[:kept, :kept].copy()))
        least = max(least, moduli.min())
    sizes = np.array([len(form) for _, form in parts])
    basis = np.zeros((len(parts), sizes.max(), matrices.shape[2]))
    reduced = np.zeros((len(parts), sizes.max(), sizes.max()))
    for k, (vectors, form) in enumerate(parts):
        basis[k, : len(form)], reduced[k, : len(form), : len(form)] = vectors, form
    return basis, reduced, sizes, least


def _blocks(jacobian: Jacobian) -> Partition:
    if isinstance(jacobian, BlockJacobian):
        return jacobian.blocks
    return Partition(np.zeros(jacobian.size, dtype=int), 1)


def _product(jacobian: Jacobian, blocks: Partition, rows: Array) -> Array:
    """Each block of A times its own rows, (blocks, k, width)."""
    image, step = np.empty(rows.shape), max(1, _PIECE // blocks.size)
    for first in range(0, rows.shape[1], step):
        check_time()
        some = blocks.join(rows[:, first : first + step].swapaxes(0, 1))
        image[:, first : first + step] = blocks.split(jacobian.apply(some)).swapaxes(0, 1)
    return image


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.mT)[0].mT
