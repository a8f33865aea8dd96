"""A square Jacobian that is a matrix when small and a pair of products when large."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.arnoldi import Wanted, arnoldi, rim
from mpec_npl.numerics.linear import MAX_PRODUCTS, DenseFactors, Product, gmres

# Up to these sizes a dense factorisation is quicker than a Krylov method ...
DIRECT_SOLVE = 400
DIRECT_EIGENVALUES = 300
# ... and up to this one it is affordable where the Krylov method fails or all is wanted.
AFFORDABLE = 2500


class Splitting(NamedTuple):
    """A = B + C, where solves with I − B are cheap. Each takes rows, and whether to transpose."""

    solve_near: Callable[[Array, bool], Array]
    apply_far: Callable[[Array, bool], Array]


class Jacobian:
    """A matrix A of shape (size, size). `apply` gives A x and `apply_transposed` A′x for rows x."""

    def __init__(
        self,
        size: int,
        apply: Product,
        apply_transposed: Product,
        matrix: Callable[[], Array] | None = None,
        splitting: Splitting | None = None,
    ) -> None:
        self.size = size
        self.apply = apply
        self.apply_transposed = apply_transposed
        self.matrix = matrix or (lambda: apply_transposed(np.eye(size)))
        self._splitting = splitting
        self._direct = size <= DIRECT_SOLVE

    @staticmethod
    def of(matrix: Array) -> "Jacobian":
        """Wrap a dense matrix."""
        return Jacobian(len(matrix), lambda x: x @ matrix.T, lambda x: x @ matrix, matrix.copy)

    def blend(self, left: Product, left_transposed: Product) -> "Jacobian":
        """I + B (A − I), given the products with B."""
        return Jacobian(
            self.size,
            lambda x: x + left(self.apply(x) - x),
            lambda x: x + self.apply_transposed(y := left_transposed(x)) - y,
        )

    def plus(self, left: Array, right: Array) -> "Jacobian":
        """A + U′V for U and V of shape (K, size)."""
        near, far = self._split()

        def apply_far(x: Array, transposed: bool) -> Array:
            low_rank = x @ left.T @ right if transposed else x @ right.T @ left
            product: Array = far(x, transposed) + low_rank
            return product

        return Jacobian(
            self.size,
            lambda x: self.apply(x) + x @ right.T @ left,
            lambda x: self.apply_transposed(x) + x @ left.T @ right,
            lambda: self.matrix() + left.T @ right,
            Splitting(near, apply_far),
        )

    def _split(self) -> Splitting:
        return self._splitting or Splitting(
            lambda x, _: x, lambda x, flip: self.apply_transposed(x) if flip else self.apply(x)
        )

    @cached_property
    def _factors(self) -> DenseFactors:
        return DenseFactors(self.matrix())

    def solve(self, rows: Array, transposed: bool = False, tolerance: float = 1e-11) -> Array:
        """(I − A)⁻¹ b for each row b, or the same with A′."""
        if not self._direct:
            near, far = self._split()
            # Give up once the products have cost about as much as the dense route would.
            limit = MAX_PRODUCTS if self.size > AFFORDABLE else max(self.size // 10, 40)
            try:
                found = gmres(
                    lambda x: far(near(x, transposed), transposed), rows, tolerance, limit
                )
                return near(found, transposed)
            except np.linalg.LinAlgError:
                if self.size > AFFORDABLE:
                    raise
                self._direct = True
        return self._factors.solve(rows, transposed)

    def eigenvalues(self, wanted: Wanted | None = None) -> Array:
        """All eigenvalues where that is affordable, otherwise the outermost.

        A caller that says which are `wanted` gets those, and any others that converged with them.
        """
        return self._spectrum(wanted or rim, 1e-6, 0 if wanted else AFFORDABLE)

    def radius(self) -> float:
        """The spectral radius."""
        values = self._spectrum(lambda values: rim(values)[:1], 1e-7, DIRECT_EIGENVALUES)
        return float(np.abs(values).max())

    def real_range(self, tolerance: float = 1e-7) -> tuple[float, float]:
        """The smallest and the largest real part of the eigenvalues."""
        parts = self._spectrum(lambda values: rim(values)[1:], tolerance, DIRECT_EIGENVALUES).real
        return float(parts.min()), float(parts.max())

    def _spectrum(self, wanted: Wanted, tolerance: float, direct: int) -> Array:
        """The wanted eigenvalues, or all if they cost no more than a matrix of `direct` rows."""
        if self._dense_cost > direct**3:
            start = np.random.default_rng(0).standard_normal(self.size)
            try:
                return arnoldi(*self._by_block(start), wanted, tolerance)
            except np.linalg.LinAlgError:
                if self._dense_cost > AFFORDABLE**3:
                    raise
        return self._all_eigenvalues()

    @property
    def _dense_cost(self) -> int:
        return self.size**3

    def _by_block(self, vector: Array) -> tuple[Product, Array]:
        """The product with A and a vector, each with a row for each block."""
        return self.apply, vector[None]

    def _all_eigenvalues(self) -> Array:
        return np.linalg.eigvals(self.matrix())
