"""The two-stage estimator on the Newton operator (Aguirregabiria and Mira 2000, §3).

    Γ(θ, P) = P + (I − Ψ_P)⁻¹ (Ψ(θ, P) − P)

At a fixed point Γ_P = 0, so the first stage's error has no effect to first order, and the estimator
is as efficient as the MLE. From P₁ = P̂, each further stage takes:

1. θ_k = argmax ℓ(θ, ln Γ(θ, P_{k−1})).
2. P_k = Γ(θ_k, P_{k−1}).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import check_count
from mpec_npl.estimators.base import Fit
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.folded import Criterion, Folded
from mpec_npl.estimators.iteration.operators import NewtonType, Operator
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Response
from mpec_npl.numerics.jacobian import Jacobian


@dataclass(frozen=True, kw_only=True)
class TwoStageNewton(Folded):
    """The two-stage estimator on the Newton operator (Aguirregabiria and Mira 2000, §3).

    Args:
        stages: K, counting the first-stage CCPs as the first.
        exact: Recompute Ψ_P at every trial θ, as the paper does, and not once a stage.
    """

    name: ClassVar[str] = "two-stage-newton"
    stages: int = 2
    exact: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.stages, int):
            check_count("stages", self.stages, 2, 10_000)
        super().__post_init__()

    @property
    def _steps(self) -> int | None:
        return self.stages - 1

    def iterates(self, task: Task) -> Iterator[Step]:
        theta, ccp = task.best_theta(task.ccp), task.ccp
        while True:
            response = task.model.respond(ccp)
            gamma = NewtonOperator(task.model.space, response.jacobian(theta))
            criterion = Criterion(self, task, gamma, response, theta, ccp)
            step = criterion.update(criterion.maximum())
            yield step
            theta, ccp = step.theta, step.image

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return near.efficient()


@dataclass(frozen=True, eq=False)
class NewtonOperator(NewtonType):
    """Γ, with B = (I − Ψ_P)⁻¹."""

    jacobian: Jacobian

    def at(self, response: Response, theta: Array) -> "NewtonOperator":
        return NewtonOperator(self.space, response.jacobian(theta))

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        return self.jacobian.solve(rows, transposed)

    def differences(
        self, nearby: Iterable[Operator], ccp: Array, psi: Array, value: Array
    ) -> Array:
        # dB = B dΨ_P B, so one solve serves them all.
        step = self.space.pack(value - ccp)[None]
        images = [cast(NewtonOperator, other).jacobian.apply(step) for other in nearby]
        return self.multiply(np.vstack(images) - self.jacobian.apply(step))
