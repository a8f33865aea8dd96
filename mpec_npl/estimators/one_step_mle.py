"""The one-step MLE (Aguirregabiria and Mira 2007, §3.6), which is as efficient as the MLE.

1. Find the NPL estimate.
2. Take one scoring step from it: θ + (Σ s s′)⁻¹ Σ s, where s = d ln P(θ) / dθ.
"""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status, Target
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.manifold import chart_at
from mpec_npl.estimators.spectral import Spectral
from mpec_npl.estimators.task import Task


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
        step = chart.step(chart.scoring())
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
