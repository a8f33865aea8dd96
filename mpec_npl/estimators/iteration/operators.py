"""Operators with the fixed points of Ψ. Near one, each is Γ = P + B (Ψ − P) for its own B."""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsen

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Linearised
from mpec_npl.models.interface import Response
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.jacobian import Jacobian


class Operator:
    """Ψ itself, with B = I. An operator lives for one run, and may remember it."""

    #: Whether B is computed from Ψ_P, and so depends on (θ, P).
    adaptive = False

    def __init__(self, space: ChoiceSpace) -> None:
        self.space = space

    def aim(self, response: Response, theta: Array) -> None:
        """Fix B at (θ, P), at the start of an iteration."""

    def follow(self, response: Response, theta: Array) -> None:
        """Move B smoothly to another (θ, P), within an iteration."""

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        """B x, or B′x, for rows x (k, L)."""
        return rows

    def value(self, ccp: Array, psi: Array) -> Array:
        """Γ from P and Ψ(θ, P), (N, A, S). It may leave the unit interval."""
        return psi

    def push(self, ccp: Array, psi: Array, d_ccp: Array, d_psi: Array) -> Array:
        """dΓ from dP and dΨ, all (K, L), with B held fixed."""
        return np.add(d_ccp, self.multiply(d_psi - d_ccp))

    def describe(self) -> dict[str, float]:
        """What the run settled on, for the result and for checking it."""
        return {}

    def linearise(self, psi: Linearised, folds: int = 1) -> Linearised:
        """The derivatives of the `folds`-fold operator at a fixed point."""
        once = psi.jacobian.blend(self.multiply, lambda rows: self.multiply(rows, True))
        tangent = first = self.multiply(psi.tangent)
        for _ in range(folds - 1):
            tangent = first + once.apply(tangent)

        def power(rows: Array, transposed: bool) -> Array:
            for _ in range(folds):
                rows = once.apply_transposed(rows) if transposed else once.apply(rows)
            return rows

        jacobian = Jacobian(once.size, lambda x: power(x, False), lambda x: power(x, True))
        return Linearised(tangent, jacobian)


def best_alpha(jacobian: Jacobian, tolerance: float = 1e-7) -> float:
    """α = 2 / (2 − largest − smallest real part of the eigenvalues); one where no α can work."""
    lowest, highest = jacobian.real_range(tolerance)
    total = 2 - lowest - highest
    return 2 / total if abs(total) > 1e-6 else 1.0


class Relaxation(Operator):
    """Λ ∝ Ψ^α P^(1 − α), scaled to sum to one, so that any α gives probabilities. B = αI."""

    def __init__(self, space: ChoiceSpace, alpha: float) -> None:
        super().__init__(space)
        self.alpha = alpha

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        return self.alpha * rows

    def value(self, ccp: Array, psi: Array) -> Array:
        logs = self.alpha * _log(psi) + (1 - self.alpha) * _log(ccp)
        if not self.space.complete:
            logs[~self.space.available] = -np.inf
        return self.space.normalise(np.exp(logs - logs.max(axis=1, keepdims=True)))

    def push(self, ccp: Array, psi: Array, d_ccp: Array, d_psi: Array) -> Array:
        space, value = self.space, self.value(ccp, psi)
        change = self.alpha * space.scores(d_psi, psi) + (1 - self.alpha) * space.scores(d_ccp, ccp)
        change *= value
        return space.pack(change - value * change.sum(axis=2, keepdims=True))

    def describe(self) -> dict[str, float]:
        return {"alpha": self.alpha}


def _log(ccp: Array) -> Array:
    logs: Array = np.log(np.maximum(ccp, 1e-150))
    return logs


class NewtonOperator(Operator):
    """B = (I − Ψ_P)⁻¹ (Aguirregabiria and Mira 2000, §3), so that Γ_P = 0 at a fixed point."""

    adaptive = True

    def aim(self, response: Response, theta: Array) -> None:
        self.follow(response, theta)

    def follow(self, response: Response, theta: Array) -> None:
        self._jacobian = response.jacobian(theta)

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        return self._jacobian.solve(rows, transposed)

    def value(self, ccp: Array, psi: Array) -> Array:
        return np.add(ccp, self.space.expand(self.multiply(self.space.pack(psi - ccp)[None])[0]))


class Projection(NewtonOperator):
    """The RPM's Γ (Kasahara and Shimotsu 2009, eq. 8): Newton's step on an invariant subspace.

    B = I + Z [(I − Z′Ψ_P Z)⁻¹ − I] Z′, where Z is a real Schur basis for the eigenvalues of Ψ_P
    that exceed δ in modulus. Between Schur decompositions, which come every `refresh` iterations, Z
    takes one step of subspace iteration (their footnote 17).
    """

    # The subspace's dimension is held from this decomposition on: an eigenvalue that hovers at δ
    # would otherwise switch the criterion back and forth for ever.
    _SETTLED = 10
    _basis: Array

    def __init__(
        self, space: ChoiceSpace, delta: float, refresh: int = 1, dimension: int | None = None
    ) -> None:
        super().__init__(space)
        self._delta, self._refresh, self._iteration = delta, refresh, 0
        self._dimension, self._held = dimension or 0, dimension is not None

    def aim(self, response: Response, theta: Array) -> None:
        if self._iteration % self._refresh:
            jacobian = response.jacobian(theta)
            self._basis = np.linalg.qr(jacobian.apply(self._basis).T)[0].T
            self._factor(self._basis @ jacobian.apply(self._basis).T)
        else:
            self._decompose(response.jacobian(theta), self._held)
            self._held = self._held or self._iteration >= self._SETTLED
        self._iteration += 1

    def follow(self, response: Response, theta: Array) -> None:
        self._decompose(response.jacobian(theta), held=True)

    def _decompose(self, jacobian: Jacobian, held: bool) -> None:
        matrix = jacobian.matrix()
        if not np.isfinite(matrix).all():
            raise FloatingPointError("the Jacobian is not finite")
        form, vectors = schur(matrix, check_finite=False)
        # A 2 × 2 block holds a conjugate pair, whose squared modulus is its determinant.
        blocks = np.append(-form.diagonal(1) * form.diagonal(-1), 0)
        moduli = np.sqrt(form.diagonal() ** 2 + blocks + np.roll(blocks, 1))
        if not held:
            self._dimension = int((moduli > self._delta).sum())
        chosen = np.zeros(len(moduli), dtype=int)
        chosen[np.argsort(-moduli)[: self._dimension]] = 1
        form, vectors, _, _, count, *_ = dtrsen(chosen, form, vectors, job="N")
        self._basis = vectors[:, :count].T.copy()
        self._factor(form[:count, :count])

    def _factor(self, reduced: Array) -> None:
        self._gain = np.linalg.inv(np.eye(len(reduced)) - reduced) - np.eye(len(reduced))

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        gain = self._gain if transposed else self._gain.T
        product: Array = rows + rows @ self._basis.T @ gain @ self._basis
        return product

    def describe(self) -> dict[str, float]:
        return {"subspace": self._dimension}
