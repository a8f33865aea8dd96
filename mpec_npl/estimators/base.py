"""What an estimator returns, and the class that it derives from."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from numbers import Integral, Real
from types import UnionType
from typing import (
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    TypeAlias,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model

Target: TypeAlias = Literal["mle", "npl"] | None


class Status(StrEnum):
    """How a fit ended. Only `converged` and `completed` are successes.

    A status compares equal to its name, so `result.status == "cycling"` works.

    Attributes:
        success: Whether the estimate is the one that the method defines.
        advice: What the status means, and what to try.

    Example:
        >>> import mpec_npl as mn
        >>> mn.Status("completed").success, mn.Status("cycling").success
        (True, False)
    """

    CONVERGED = "converged"
    COMPLETED = "completed"
    MAX_ITERATIONS = "max_iterations"
    CYCLING = "cycling"
    DIVERGED = "diverged"
    INFEASIBLE = "infeasible"
    TIMEOUT = "timeout"
    UNSUPPORTED = "unsupported"
    ERROR = "error"

    @property
    def success(self) -> bool:
        """Whether the estimate is the one that the method defines."""
        return self in (Status.CONVERGED, Status.COMPLETED)

    @property
    def advice(self) -> str:
        """What the status means, and what to try."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The estimator's defining equations hold.",
    Status.COMPLETED: "The fixed number of steps was taken; P need not be an equilibrium.",
    Status.MAX_ITERATIONS: "It did not converge: raise max_iterations, or try another method.",
    Status.CYCLING: (
        "It did not converge: the fixed point is unstable under these steps. Try another way to "
        "it, such as npl-lambda or newton-npl, or use mle."
    ),
    Status.DIVERGED: "It did not converge: try more starts, bounds on θ, or another method.",
    Status.INFEASIBLE: "It ended away from any equilibrium: try more starts or another method.",
    Status.TIMEOUT: "The time limit passed: raise time_limit, or try a cheaper method.",
    Status.UNSUPPORTED: "Try spectral or mle, which run on every model.",
    Status.ERROR: "Try more starts, a smoother first stage, or another method.",
}


class Equation(NamedTuple):
    """One of an estimator's defining equations: its error at a fit, and the status if too large.

    The error is in probabilities or their logarithms, so that one tolerance serves them all.
    """

    name: str
    error: float
    otherwise: Status = Status.DIVERGED


@dataclass(frozen=True)
class Fit:
    """An estimator's own answer, before it is scored.

    Attributes:
        theta: The estimate, (K,).
        ccp: The CCPs that go with it, (N, A, S).
        status: "converged" at a fixed point, which is checked, "completed" after a fixed number
            of steps, or how it failed.
        iterations: The number of steps taken.
        message: Why it failed, if it did.
        trace: θ after each iteration.
        criterion: What ranks the fits from several starts; the higher is the better. The default
            is the pseudo-likelihood.
        details: Whatever else should be saved with the result. It must be JSON.
        warnings: Sentences to print with the result.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> mn.Fit(problem.vector(problem.truth), problem.equilibrium(), "converged").iterations
        0
    """

    theta: Array
    ccp: Array
    status: Status | str
    iterations: int = 0
    message: str = ""
    trace: list[Array] = field(default_factory=list)
    criterion: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """An estimator is a frozen dataclass of its options, with a `name` and a `solve`.

    Args:
        max_iterations: The limit on iterations, for each start.
        tolerance: The largest change in a probability that counts as none.
        time_limit: Seconds for all starts together.

    Example:
        >>> import mpec_npl as mn
        >>> class TwoStep(mn.Estimator):
        ...     needs_first_stage = True
        ...     def solve(self, task):
        ...         return mn.Fit(task.best_theta(task.ccp), task.ccp, "completed", 1)
        >>> problem = mn.load("three_firm_entry")
        >>> mn.estimate(problem, problem.simulate(500, seed=1), TwoStep()).method
        'TwoStep'
    """

    name: ClassVar[str] = ""

    max_iterations: int = 1000
    tolerance: float = 1e-10
    time_limit: float | None = None

    def __post_init__(self) -> None:
        kinds = _option_kinds(type(self))
        for option in dataclasses.fields(self):
            _check_kind(option.name, getattr(self, option.name), kinds.get(option.name))
        check_count("max_iterations", self.max_iterations, 1, 10_000_000)
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance}.")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"time_limit must be positive seconds, not {self.time_limit}.")

    @property
    def target(self) -> Target:
        """The estimator that the method seeks, if it is the MLE or the NPL fixed point."""
        return None

    @property
    def needs_first_stage(self) -> bool:
        """Whether the first stage is part of the estimator's definition, and not just a start."""
        return False

    @abstractmethod
    def solve(self, task: Task) -> Fit:
        """Estimate from one start.

        Args:
            task: The data, the start and the model.

        Returns:
            A `Fit`. An exception becomes a result with the status `error`.
        """

    def unsupported(self, model: Model) -> str | None:
        """Why the method cannot run on this model, if it cannot."""
        return None

    def memory(self, model: Model) -> float:
        """Bytes that the method needs beyond the model's own working arrays."""
        return 0.0

    def prepare(self, model: Model) -> None:  # noqa: B027 - most estimators need no set-up
        """One-off set-up, timed apart from the solve. Keep it with `model.prepared`."""

    def equations(self, task: Task, fit: Fit, residual: float) -> Iterator[Equation]:
        """The equations that a successful fit must satisfy, given max |P − Ψ(θ, P)|."""
        if fit.status == Status.CONVERGED:
            yield Equation("fixed point P = Ψ(θ, P)", residual, Status.INFEASIBLE)
            yield Equation("first-order condition", self.optimality(task, fit))

    def optimality(self, task: Task, fit: Fit) -> float:
        """How far θ is from the method's own first-order condition, computed afresh."""
        return 0.0

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        """Each observation's effect on θ, (K, n); None if the variance is unknown."""
        return None


def _option_kinds(estimator: type) -> dict[str, Any]:
    try:
        return get_type_hints(estimator)
    except NameError:  # a user's class with postponed annotations
        return get_type_hints(Estimator)


def _check_kind(name: str, value: object, kind: Any) -> None:
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    options = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    if value is None and type(None) in options:
        return
    kind = options[0]
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise InputError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}.")
    if kind in words:
        accepted: Any = {int: Integral, float: Real}.get(kind, kind)
        wrong = not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool)
        if wrong or (isinstance(value, float) and not np.isfinite(value)):
            raise InputError(f"{name} must be {words[kind]}, not {value!r}.")
