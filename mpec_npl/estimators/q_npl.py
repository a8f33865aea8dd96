"""q-NPL (Kasahara and Shimotsu 2009, §4.3): NPL on Λ^q, which applies Λ(θ, ·) q times to P.

From the two-step estimate θ₀ and P₀ = Ψ(θ₀, P̂), repeat:

1. θ_j = argmax ℓ(θ, ln Λ^q(θ, P_{j−1})). Approximate q-NPL linearises Λ^q in θ around θ_{j−1}.
2. P_j = Λ^q(θ_j, P_{j−1}).

Where Λ contracts, Λ^q(θ, P) tends to the equilibrium of θ, and the estimator to the MLE.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.iteration.folded import Criterion, Folded
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.npl_lambda import Relaxation, check_alpha, estimate_alpha
from mpec_npl.estimators.rpm import RPM, Projections, check_projection
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model


@dataclass(frozen=True, kw_only=True)
class QNPL(Folded):
    """NPL on a q-fold operator (Kasahara and Shimotsu 2009, §4.3). It tends to the MLE with q.

    Args:
        q: The number of folds.
        operator: Λ, Ψ, or the RPM's Γ (q-RPM), which takes `delta` and `refresh`.
        alpha: Λ's weight. By default it is estimated from the data.
        exact: Maximise over the q-fold operator itself, not its linearisation in θ.
        steps: Stop after this many; one gives PML-Λ^q.
    """

    name: ClassVar[str] = "q-npl"
    delta: float = RPM.delta
    refresh: int | None = RPM.refresh
    steps: int | None = None
    q: int = 4
    operator: Literal["lambda", "psi", "gamma"] = "lambda"
    alpha: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("q", self.q, 1, 10_000)
        check_alpha(self.alpha)
        check_projection(self.delta, self.refresh)
        if self.alpha is not None and self.operator != "lambda":
            raise InputError("alpha belongs to operator=lambda. Leave one of them out.")
        if self.operator != "gamma" and (self.delta != RPM.delta or self.refresh not in (None, 1)):
            raise InputError("delta and refresh belong to operator=gamma. Add it, or drop them.")

    @property
    def folds(self) -> int:
        return self.q

    def memory(self, model: Model) -> float:
        return self._projections(model).memory() if self.operator == "gamma" else 0.0

    def _projections(self, model: Model) -> Projections:
        return Projections(self, model.space, self.delta, self.refresh)

    def iterates(self, task: Task) -> Iterator[Step]:
        operator, projections = Operator(task.model.space), self._projections(task.model)
        if self.operator == "lambda":
            operator = Relaxation(task.model.space, self.alpha or estimate_alpha(task))
        step: Step = npl_step(task, task.ccp, None)
        while True:
            response = task.model.respond(step.image)
            if self.operator == "gamma":
                operator = projections.after(step, response)
            criterion = Criterion(self, task, operator, response, step.theta, step.image)
            theta = criterion.maximum() if self.exact else criterion.linearised_maximum()
            step = criterion.update(theta)
            yield step
