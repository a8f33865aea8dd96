"""A square Jacobian that is a matrix when small and a pair of products when large."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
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

    def eigenvalues(self) -> Array:
        """All eigenvalues where that is affordable, otherwise the outermost few."""
        if self.size <= AFFORDABLE:
            return np.linalg.eigvals(self.matrix())
        return np.concatenate([self._outermost(which) for which in ("LM", "LR", "SR")])

    def radius(self) -> float:
        """The spectral radius."""
        return float(np.abs(self._outermost("LM")).max())

    def real_range(self, tolerance: float = 1e-7) -> tuple[float, float]:
        """The smallest and the largest real part of the eigenvalues."""
        if self.size <= DIRECT_EIGENVALUES:
            parts = self.eigenvalues().real
            return float(parts.min()), float(parts.max())
        lowest, highest = (self._outermost(which, tolerance).real for which in ("SR", "LR"))
        return float(lowest.min()), float(highest.max())

    def _outermost(self, which: str, tolerance: float = 1e-7) -> Array:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        if self.size <= DIRECT_EIGENVALUES:
            return self.eigenvalues()
        start = np.random.default_rng(0).standard_normal(self.size)
        if np.abs(self.apply(start[None])).max() < 1e-9:
            return np.zeros(1)  # ARPACK cannot start on a zero matrix
        operator = LinearOperator(
            (self.size, self.size), lambda x: self.apply(x.reshape(1, -1))[0], dtype=float
        )
        try:
            found: Array = eigs(
                operator, 4, which=which, v0=start, ncv=min(40, self.size), maxiter=100,
                tol=tolerance, return_eigenvectors=False,
            )  # fmt: skip
        except ArpackError as error:
            if self.size > AFFORDABLE:
                raise np.linalg.LinAlgError("the eigenvalue solver did not converge") from error
            return self.eigenvalues()
        return found
