"""Estimators whose θ maximises the likelihood of another operator than Ψ.

RPM and q-NPL start from the two-step estimate θ₀ and P₀ = Ψ(θ₀, P̂), so one step gives the papers'
three-step estimators. The two-stage estimator starts from P̂ itself.
"""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Literal

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.base import Fit, Status, Target, Task
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.operators import (
    NewtonOperator,
    Operator,
    Projection,
    Relaxation,
)
from mpec_npl.estimators.iteration.stages import FoldedStage, Stage
from mpec_npl.estimators.npl import Sequential, check_alpha, estimate_alpha
from mpec_npl.models.interface import Model
from mpec_npl.numerics.ascent import Expansion


@dataclass(frozen=True, kw_only=True)
class _Folded(Sequential):
    max_iterations: int = 200
    exact: bool = False
    xi: float = 1e-10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.xi < 0.01:
            raise InputError(f"xi must lie between 0 and 0.01, not {self.xi}.")

    @property
    def target(self) -> Target:
        return None

    @property
    def _folds(self) -> int:
        return getattr(self, "q", 1)

    def _stage_at(self, task: Task, operator: Operator, theta: Array) -> FoldedStage:
        linear = isinstance(self, QNPL) and not self.exact
        task = dataclasses.replace(task, theta=theta)
        return FoldedStage(
            task, operator, self._folds, linear=linear, exact=self.exact, floor=self.xi
        )

    def _stage(self, task: Task, operator: Operator) -> Stage:
        theta = task.best_theta(task.ccp)
        task = dataclasses.replace(task, ccp=task.psi(theta, task.ccp))
        return self._stage_at(task, operator, theta)

    def _criterion(self, task: Task, fit: Fit) -> Expansion:
        stage = self._stage_at(task, self._recall(task.model, fit), fit.theta)
        stage.aim(fit.ccp)
        return stage.criterion(fit.theta)

    def optimality(self, task: Task, fit: Fit) -> float:
        return task.distance(self._criterion(task, fit), fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        operator = self._recall(near.model, fit)
        operator.aim(near.response, near.theta)
        folded = operator.linearise(near.psi, self._folds)
        if fit.status == Status.CONVERGED:
            return near.at_fixed_point(folded.tangent)
        return near.after_steps([(near.psi, near.psi), *[(folded, folded)] * fit.iterations])


@dataclass(frozen=True, kw_only=True)
class RPM(_Folded):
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
        check_count("refresh", self.refresh, 1, 1000)
        if not 0 < self.delta < 1:
            raise InputError(f"delta must lie between 0 and 1, not {self.delta}.")

    def memory(self, model: Model) -> float:
        return 5 * 8.0 * model.space.dimension**2

    def _operator(self, task: Task) -> Operator:
        return Projection(task.model.space, self.delta, self.refresh)

    def _recall(self, model: Model, fit: Fit) -> Operator:
        return Projection(model.space, self.delta, dimension=fit.details["subspace"])


@dataclass(frozen=True, kw_only=True)
class QNPL(RPM):
    """NPL on a q-fold operator (Kasahara and Shimotsu 2009, §4.3). It tends to the MLE with q.

    Args:
        q: The number of folds.
        operator: Λ, Ψ, or the RPM's Γ (q-RPM), which takes `delta` and `refresh`.
        alpha: Λ's weight. By default it is estimated from the data.
        exact: Maximise over the q-fold operator itself, not its linearisation in θ.
        steps: Stop after this many; one gives PML-Λ^q.
    """

    name: ClassVar[str] = "q-npl"
    q: int = 4
    operator: Literal["lambda", "psi", "gamma"] = "lambda"
    alpha: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("q", self.q, 1, 10_000)
        check_alpha(self.alpha)
        if self.alpha is not None and self.operator != "lambda":
            raise InputError("alpha belongs to operator=lambda. Leave one of them out.")
        if (self.delta, self.refresh) != (RPM.delta, RPM.refresh) and self.operator != "gamma":
            raise InputError("delta and refresh belong to operator=gamma. Add it, or drop them.")

    def memory(self, model: Model) -> float:
        return super().memory(model) if self.operator == "gamma" else 0.0

    def _operator(self, task: Task) -> Operator:
        if self.operator == "lambda":
            return Relaxation(task.model.space, self.alpha or estimate_alpha(task))
        return super()._operator(task) if self.operator == "gamma" else Operator(task.model.space)

    def _recall(self, model: Model, fit: Fit) -> Operator:
        if self.operator == "lambda":
            return Relaxation(model.space, fit.details["alpha"])
        return super()._recall(model, fit) if self.operator == "gamma" else Operator(model.space)


@dataclass(frozen=True, kw_only=True)
class TwoStageNewton(_Folded):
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

    def _stage(self, task: Task, operator: Operator) -> Stage:
        return self._stage_at(task, operator, task.best_theta(task.ccp))

    def _operator(self, task: Task) -> Operator:
        return NewtonOperator(task.model.space)

    def _recall(self, model: Model, fit: Fit) -> Operator:
        return NewtonOperator(model.space)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return near.efficient()
