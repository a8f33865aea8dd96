"""NPL-Λ (Kasahara and Shimotsu 2012): NPL with a relaxed update. From P₀ = P̂, repeat:

1. θ_j = argmax ℓ(θ, ln Ψ(θ, P_{j−1})).
2. P_j = Λ(θ_j, P_{j−1}), where Λ ∝ Ψ^α P^(1 − α).

Λ has the fixed points of Ψ, and Λ_P = αΨ_P + (1 − α) I can contract where Ψ_P does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.loop import last_operator
from mpec_npl.estimators.iteration.npl_mapping import npl_jacobian, npl_step
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.npl import NPL
from mpec_npl.estimators.task import Task


@dataclass(frozen=True, kw_only=True)
class NPLLambda(NPL):
    """NPL with the update P ← Λ ∝ Ψ^α P^(1 − α) (Kasahara and Shimotsu 2012).

    Args:
        alpha: The weight of Ψ, which may be negative. By default it is estimated from the data.
    """

    name: ClassVar[str] = "npl-lambda"
    alpha: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alpha(self.alpha)

    def iterates(self, task: Task) -> Iterator[Step]:
        relaxation = Relaxation(task.model.space, self.alpha or estimate_alpha(task))
        ccp, step = task.ccp, None
        while True:
            step = npl_step(task, ccp, step)
            ccp = relaxation.value(step.ccp, step.image)
            yield Step(step.theta, step.ccp, ccp, relaxation)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        if fit.status == Status.CONVERGED:
            return super().influence(near, fit)
        update = last_operator(fit).linearise(near.psi)
        return near.after_steps([(near.psi, update)] * fit.iterations)


@dataclass(frozen=True, eq=False)
class Relaxation(Operator):
    """Λ ∝ Ψ^α P^(1 − α), scaled to sum to one, so that any α gives probabilities. B = αI."""

    alpha: float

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


def best_alpha(lowest: float, highest: float) -> float:
    """α = 2 / (2 − largest − smallest real part of the eigenvalues); one where no α can work."""
    total = 2 - lowest - highest
    return float(2 / total) if abs(total) > 1e-6 else 1.0


def estimate_alpha(task: Task) -> float:
    """The α of Λ, from the eigenvalues of the sample NPL mapping after a few Anderson steps.

    The two-step estimate alone understates strategic effects, and so gives too large an α.
    """
    jacobian = npl_jacobian(task, schemes.warm_up(task, 12, 1e-3))
    return float(np.clip(best_alpha(*jacobian.real_range(1e-2)), -1, 1))


def check_alpha(alpha: float | None) -> None:
    """Refuse an α with which Λ would not move."""
    if alpha is not None and not 1e-3 <= abs(alpha) <= 100:
        raise InputError(f"alpha must be between 0.001 and 100 in absolute value, not {alpha}.")
