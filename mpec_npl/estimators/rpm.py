"""The recursive projection method (Kasahara and Shimotsu 2009, §4.2).

Γ takes Newton's step on the subspace Z in which Ψ_P has eigenvalues above δ in modulus, and Ψ's own
step elsewhere (their equation 8):

    Γ(θ, P) = Ψ + Z [(I − Z′Ψ_P Z)⁻¹ − I] Z′ (Ψ − P)

From the two-step estimate θ₀ and P₀ = Ψ(θ₀, P̂), with Z and Ψ_P taken at the last iterate, repeat:

1. θ_j = argmax ℓ(θ, ln Γ(θ, P_{j−1})).
2. P_j = Γ(θ_j, P_{j−1}).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsen

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.iteration.folded import Criterion, Folded
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.operators import NewtonType
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.jacobian import Jacobian

# The subspace's dimension is held from this iteration on: an eigenvalue that hovers at δ would
# otherwise switch the criterion back and forth for ever.
_SETTLED = 10


@dataclass(frozen=True, kw_only=True)
class RPM(Folded):
    """The recursive projection method (Kasahara and Shimotsu 2009, §4.2).

    Args:
        delta: Eigenvalues of Ψ_P above this modulus get a Newton step.
        exact: Recompute the subspace at every trial θ, not once an iteration.
        refresh: Iterations between Schur decompositions; between them the subspace is updated.
        xi: Probabilities are kept in [ξ, 1 − ξ].
        steps: Stop after this many; one gives PML-RPM.
    """

    name: ClassVar[str] = "rpm"
    delta: float = 0.5
    refresh: int = 1
    steps: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_projection(self.delta, self.refresh)

    def memory(self, model: Model) -> float:
        return projection_memory(model)

    def iterates(self, task: Task) -> Iterator[Step]:
        step: Step = npl_step(task, task.ccp, None)
        gamma = None
        for j in count():
            response = task.model.respond(step.image)
            gamma = next_projection(task, response, step.theta, gamma, j, self.delta, self.refresh)
            criterion = Criterion(self, task, gamma, response, step.theta, step.image)
            theta = criterion.maximum()
            step = criterion.update(theta)
            yield step


@dataclass(frozen=True, eq=False)
class Projection(NewtonType):
    """Γ, with B = I + Z [(I − Z′Ψ_P Z)⁻¹ − I] Z′. `basis` is Z′, (m, L), and `gain` the bracket."""

    basis: Array
    gain: Array

    @staticmethod
    def onto(space: ChoiceSpace, basis: Array, reduced: Array) -> "Projection":
        """The operator for a basis Z′ and Z′Ψ_P Z."""
        identity = np.eye(len(reduced))
        return Projection(space, basis, np.linalg.inv(identity - reduced) - identity)

    @staticmethod
    def of(
        space: ChoiceSpace, jacobian: Jacobian, delta: float, size: int | None = None
    ) -> "Projection":
        """The operator on the eigenvalues above δ in modulus, or else on the `size` largest."""
        matrix = jacobian.matrix()
        if not np.isfinite(matrix).all():
            raise FloatingPointError("the Jacobian is not finite")
        form, vectors = schur(matrix, check_finite=False)
        # A 2 × 2 block holds a conjugate pair, whose squared modulus is its determinant.
        blocks = np.append(-form.diagonal(1) * form.diagonal(-1), 0)
        moduli = np.sqrt(form.diagonal() ** 2 + blocks + np.roll(blocks, 1))
        chosen = np.zeros(len(moduli), dtype=int)
        chosen[np.argsort(-moduli)[: (moduli > delta).sum() if size is None else size]] = 1
        form, vectors, _, _, kept, *_ = dtrsen(chosen, form, vectors, job="N")
        return Projection.onto(space, vectors[:, :kept].T.copy(), form[:kept, :kept])

    def at(self, response: Response, theta: Array) -> "Projection":
        return Projection.of(self.space, response.jacobian(theta), 0, len(self.basis))

    def tracked(self, jacobian: Jacobian) -> "Projection":
        """The operator after one step of subspace iteration (their footnote 17)."""
        if not len(self.basis):
            return self
        basis = np.linalg.qr(jacobian.apply(self.basis).T)[0].T
        return Projection.onto(self.space, basis, basis @ jacobian.apply(basis).T)

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        gain = self.gain if transposed else self.gain.T
        product: Array = rows + rows @ self.basis.T @ gain @ self.basis
        return product

    def describe(self) -> dict[str, float]:
        return {"subspace": len(self.basis)}


def next_projection(
    task: Task,
    response: Response,
    theta: Array,
    last: Projection | None,
    iteration: int,
    delta: float,
    refresh: int,
) -> Projection:
    """Γ at (θ, P): by a Schur decomposition every `refresh` iterations, and else from the last."""
    if last and iteration % refresh:
        return last.tracked(response.jacobian(theta))
    if last and iteration - refresh >= _SETTLED:
        return last.at(response, theta)
    return Projection.of(task.model.space, response.jacobian(theta), delta)


def check_projection(delta: float, refresh: int) -> None:
    """Refuse options that define no Γ."""
    check_count("refresh", refresh, 1, 1000)
    if not 0 < delta < 1:
        raise InputError(f"delta must lie between 0 and 1, not {delta}.")


def projection_memory(model: Model) -> float:
    """The bytes of a Schur decomposition of Ψ_P."""
    return 5 * 8.0 * model.space.dimension**2
