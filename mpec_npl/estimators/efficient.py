"""Sequential estimators that are as efficient as the MLE."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status, Target, Task
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.iteration.stages import EfficientStage, Stage
from mpec_npl.estimators.manifold import MaximumLikelihood, chart_at
from mpec_npl.estimators.npl import Sequential, Spectral
from mpec_npl.models.interface import Model


@dataclass(frozen=True, kw_only=True)
class EPL(MaximumLikelihood, Sequential):
    """Efficient pseudo-likelihood (Dearing and Blevins). Its limit is the MLE.

    Args:
        steps: Stop after this many, instead of at convergence.
    """

    name: ClassVar[str] = "epl"
    max_iterations: int = 200
    steps: int | None = None

    @property
    def target(self) -> Target:
        return None if self.steps else "mle"

    def unsupported(self, model: Model) -> str | None:
        if model.has_values:
            return None
        return "EPL iterates on choice-specific values, and a Mapping has none."

    def _stage(self, task: Task, operator: Operator) -> Stage:
        return EfficientStage(task)


@dataclass(frozen=True, kw_only=True)
class OneStepMLE(Spectral):
    """One scoring step on the likelihood from the NPL estimate, which spectral steps find."""

    name: ClassVar[str] = "one-step-mle"

    @property
    def target(self) -> Target:
        return None

    def solve(self, task: Task) -> Fit:
        npl = super().solve(task)
        if npl.status != Status.CONVERGED:
            return npl
        chart = chart_at(task, npl.theta, npl.ccp)
        step = chart.step(chart.information)
        theta = task.box.clip(npl.theta + step)
        unknowns = chart.point.unknowns + chart.directions[0] + step @ chart.directions[1:]
        return dataclasses.replace(
            npl,
            theta=theta,
            ccp=task.model.conditions(theta, unknowns).ccp,
            status=Status.COMPLETED,
            iterations=npl.iterations + 1,
            trace=[*npl.trace, theta],
            criterion=chart.loglik,
        )

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return near.efficient()
