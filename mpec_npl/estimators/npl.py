"""Estimators whose θ maximises the pseudo-likelihood of Ψ: the two-step one, and roads to NPL."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.base import Estimator, Fit, Status, Target, Task
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.loop import iterate
from mpec_npl.estimators.iteration.operators import Operator, Relaxation, best_alpha
from mpec_npl.estimators.iteration.stages import PseudoStage, Stage, Step, npl_jacobian
from mpec_npl.models.interface import Model

_RESTRAINED = (
    "A safeguard cut the last step short, so the estimate and its standard errors may be far off. "
    "Take more steps, or use mle."
)


@dataclass(frozen=True, kw_only=True)
class Sequential(Estimator):
    """An operator times a scheme. The defaults are Ψ and plain steps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._steps is not None:
            check_count("The number of steps", self._steps, 1, 10_000_000)
            if self._steps > self.max_iterations:
                raise InputError(f"For {self._steps} steps, raise max_iterations to that too.")

    @property
    def _steps(self) -> int | None:
        """A fixed number of steps, or None to iterate to convergence."""
        return getattr(self, "steps", None)

    @property
    def target(self) -> Target:
        return None if self._steps else "npl"

    @property
    def needs_first_stage(self) -> bool:
        return self._steps is not None

    def _operator(self, task: Task) -> Operator:
        return Operator(task.model.space)

    def _recall(self, model: Model, fit: Fit) -> Operator:
        """The operator that a finished run settled on."""
        return Operator(model.space)

    def _stage(self, task: Task, operator: Operator) -> Stage:
        return PseudoStage(task, operator)

    def _scheme(self, stage: Stage) -> Iterator[Step]:
        return schemes.plain(stage)

    def solve(self, task: Task) -> Fit:
        operator = self._operator(task)
        stage, limit = self._stage(task, operator), self._steps or self.max_iterations
        fit = iterate(task, self._scheme(stage), self.tolerance, limit, fixed=bool(self._steps))
        warnings = (_RESTRAINED,) * (fit.status == Status.COMPLETED and stage.restrained)
        details = fit.details | operator.describe()
        return dataclasses.replace(fit, details=details, warnings=warnings)

    def optimality(self, task: Task, fit: Fit) -> float:
        expansion = task.model.respond(fit.ccp).likelihood(fit.theta, task.counts)
        return task.distance(expansion, fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        if fit.status == Status.CONVERGED:
            return near.at_fixed_point(near.psi.tangent)
        update = self._recall(near.model, fit).linearise(near.psi)
        return near.after_steps([(near.psi, update)] * fit.iterations)


@dataclass(frozen=True, kw_only=True)
class PML(Sequential):
    """The two-step estimator: θ maximises Σ ln Ψ(θ, P̂)."""

    name: ClassVar[str] = "pml"

    @property
    def _steps(self) -> int | None:
        return 1


@dataclass(frozen=True, kw_only=True)
class NPL(Sequential):
    """Nested pseudo-likelihood: θ ← argmax Σ ln Ψ(θ, P), P ← Ψ(θ, P).

    Args:
        steps: Stop after this many, instead of at convergence.
    """

    name: ClassVar[str] = "npl"
    steps: int | None = None


def estimate_alpha(task: Task) -> float:
    """The α of Λ, from the eigenvalues of the sample NPL mapping after a few Anderson steps.

    The two-step estimate alone understates strategic effects, and so gives too large an α.
    """
    alpha = best_alpha(npl_jacobian(task, *schemes.warm_up(task, 12, 1e-3)), 1e-2)
    return float(np.clip(alpha, -1, 1))


def check_alpha(alpha: float | None) -> None:
    """Refuse an α with which Λ would not move."""
    if alpha is not None and not 1e-3 <= abs(alpha) <= 100:
        raise InputError(f"alpha must be between 0.001 and 100 in absolute value, not {alpha}.")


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

    def _operator(self, task: Task) -> Operator:
        return Relaxation(task.model.space, self.alpha or estimate_alpha(task))

    def _recall(self, model: Model, fit: Fit) -> Operator:
        return Relaxation(model.space, fit.details["alpha"])


@dataclass(frozen=True, kw_only=True)
class Spectral(Sequential):
    """The NPL fixed point by spectral residual steps (Aguirregabiria and Marcoux 2019).

    Args:
        step: The step length: their equation 16, 17 or 18.
        line_search: Whether to use the non-monotone line search.
    """

    name: ClassVar[str] = "spectral"
    step: schemes.StepLength = "barzilai-borwein"
    line_search: bool = True

    def _scheme(self, stage: Stage) -> Iterator[Step]:
        return schemes.spectral(stage, self.step, self.line_search)


@dataclass(frozen=True, kw_only=True)
class _WithHistory(Sequential):
    history: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("history", self.history, 1, 1000)


@dataclass(frozen=True, kw_only=True)
class Anderson(_WithHistory):
    """The NPL fixed point by Anderson mixing.

    Args:
        history: How many past iterates are mixed.
    """

    name: ClassVar[str] = "anderson"

    def _scheme(self, stage: Stage) -> Iterator[Step]:
        return schemes.anderson(stage, self.history)


@dataclass(frozen=True, kw_only=True)
class BroydenNPL(_WithHistory):
    """The NPL fixed point by Broyden's method.

    Args:
        history: How many updates are kept before the method restarts.
    """

    name: ClassVar[str] = "broyden-npl"
    history: int = 50

    def _scheme(self, stage: Stage) -> Iterator[Step]:
        return schemes.broyden(stage, self.history)


@dataclass(frozen=True, kw_only=True)
class NewtonNPL(Sequential):
    """The NPL fixed point by Newton's method, which finds saddles too."""

    name: ClassVar[str] = "newton-npl"
    max_iterations: int = 100

    def _scheme(self, stage: Stage) -> Iterator[Step]:
        return schemes.newton(stage)
