"""Operators with the fixed points of Ψ. Near one, each is Γ = P + B (Ψ − P) for its own B."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Linearised
from mpec_npl.models.interface import Response
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.jacobian import Jacobian


@dataclass(frozen=True, eq=False)
class Operator:
    """Ψ itself, with B = I. An operator never changes: `at` returns a new one."""

    space: ChoiceSpace

    #: Whether B is computed from Ψ_P, and so depends on (θ, P).
    adaptive = False

    def at(self, response: Response, theta: Array) -> "Operator":
        """The operator with the B of (θ, P)."""
        return self

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        """B x, or B′x, for rows x (k, L)."""
        return rows

    def value(self, ccp: Array, psi: Array) -> Array:
        """Γ from P and Ψ(θ, P), (N, A, S). It may leave the unit interval."""
        return psi

    def push(self, ccp: Array, psi: Array, d_ccp: Array, d_psi: Array) -> Array:
        """dΓ from dP and dΨ, all (K, L), with B held fixed."""
        return np.add(d_ccp, self.multiply(d_psi - d_ccp))

    def differences(
        self, nearby: Iterable["Operator"], ccp: Array, psi: Array, value: Array
    ) -> Array:
        """To first order, each of k nearby operators' Γ less this one's `value`: (k, L)."""
        return np.array([self.space.pack(other.value(ccp, psi) - value) for other in nearby])

    def describe(self) -> dict[str, float]:
        """What a result's details say of it."""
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


@dataclass(frozen=True, eq=False)
class NewtonType(Operator):
    """An operator that is exactly P + B (Ψ − P), with a B that comes from Ψ_P."""

    adaptive = True

    def value(self, ccp: Array, psi: Array) -> Array:
        return np.add(ccp, self.space.expand(self.multiply(self.space.pack(psi - ccp)[None])[0]))
