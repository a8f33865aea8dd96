"""Nested pseudo-likelihood (Aguirregabiria and Mira 2002, 2007). From P₀ = P̂, repeat:

1. θ_j = argmax Q(θ, P_{j−1}), where Q(θ, P) = ℓ(θ, ln Ψ(θ, P)).
2. P_j = Ψ(θ_j, P_{j−1}).

The NPL estimator is the fixed point of these steps that has the highest Q.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status, Target
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.loop import Sequential
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task


@dataclass(frozen=True, kw_only=True)
class PseudoLikelihood(Sequential):
    """An estimator whose θ maximises Q. At convergence it has found an NPL fixed point."""

    @property
    def target(self) -> Target:
        return None if self._steps else "npl"

    def iterates(self, task: Task) -> Iterator[Step]:
        return schemes.plain(task, npl_step)

    def optimality(self, task: Task, fit: Fit) -> float:
        objective = task.pseudo_likelihood(task.model.respond(fit.ccp), fit.theta, fit.ccp)
        return task.distance(objective(fit.theta), fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        if fit.status == Status.CONVERGED:
            return near.at_fixed_point(near.pseudo_scores)
        return near.after_steps([(near.psi, near.psi)] * fit.iterations)


@dataclass(frozen=True, kw_only=True)
class NPL(PseudoLikelihood):
    """Nested pseudo-likelihood: θ ← argmax Σ ln Ψ(θ, P), P ← Ψ(θ, P).

    Args:
        steps: Stop after this many, instead of at convergence.
    """

    name: ClassVar[str] = "npl"
    steps: int | None = None
