"""The one loop that stops, traces and times every sequential estimator."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.base import Estimator, Fit, Status
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task
from mpec_npl.numerics.progress import report
from mpec_npl.numerics.resources import OutOfTimeError, check_time

_LONGEST_CYCLE = 12
# A cycle is sought in up to so many of the probabilities.
_REMEMBERED = 1_000_000
_RESTRAINED = (
    "A safeguard cut the last step short, so the estimate and its standard errors may be far off. "
    "Take more steps, or use mle."
)


@dataclass(frozen=True, kw_only=True)
class Sequential(Estimator):
    """An estimator that repeats its steps to convergence, or a fixed number of times."""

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
    def needs_first_stage(self) -> bool:
        return self._steps is not None

    @abstractmethod
    def iterates(self, task: Task) -> Iterator[Step]:
        """The method's steps, for ever."""

    def solve(self, task: Task) -> Fit:
        limit = self._steps or self.max_iterations
        return iterate(task, self.iterates(task), self.tolerance, limit, fixed=bool(self._steps))


@dataclass(frozen=True)
class IteratedFit(Fit):
    """A fit with the operator of its last step, on which its check and its variance rest."""

    operator: Operator | None = None


def last_operator(fit: Fit) -> Operator:
    """The operator of a successful fit whose steps name one."""
    assert isinstance(fit, IteratedFit)
    assert fit.operator is not None
    return fit.operator


def iterate(
    task: Task, iterates: Iterator[Step], tolerance: float, limit: int, *, fixed: bool
) -> Fit:
    """Run steps to convergence, or `limit` of them if that number is `fixed`.

    The fit holds the last θ and the P at which it was chosen.
    """
    last = Step(task.theta, task.ccp, task.ccp)
    trace: list[Array] = []
    changes: list[float] = []
    history: deque[Array] = deque(maxlen=_LONGEST_CYCLE + 1)

    def finish(status: Status, message: str = "") -> Fit:
        return IteratedFit(
            last.theta, last.ccp, status, len(trace), message, trace,
            details={"changes": changes, **(last.operator.describe() if last.operator else {})},
            warnings=(_RESTRAINED,) * (status == Status.COMPLETED and last.restrained),
            operator=last.operator,
        )  # fmt: skip

    try:
        for step in iterates:
            change = step.change
            if not np.isfinite(change):
                raise FloatingPointError("the probabilities are not finite")
            last = step
            trace.append(step.theta)
            changes.append(change)
            history.appendleft(step.ccp.ravel()[:: 1 + step.ccp.size // _REMEMBERED].copy())
            report(f"iteration {len(trace)}, probabilities change by {change:.1e}")
            if change <= tolerance and not (fixed and limit == 1):
                return finish(Status.CONVERGED)
            if len(trace) == limit:
                break
            if not fixed and len(trace) % 10 == 0 and (period := _period(history, 1e-7 * change)):
                return finish(Status.CYCLING, _describe_cycle(period, change))
            check_time()
    except OutOfTimeError:
        return finish(Status.TIMEOUT)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        return finish(Status.DIVERGED, f"Iteration {len(trace) + 1} broke down: {error}.")
    if fixed:
        return finish(Status.COMPLETED)
    return finish(Status.MAX_ITERATIONS, _describe_progress(changes, history))


def _period(history: deque[Array], closeness: float) -> int | None:
    """The shortest number of steps after which the iterates, still moving, repeat."""
    gaps = [np.abs(ccp - history[0]).max() for ccp in history]
    if len(gaps) > 2 and gaps[1] > 10 * closeness:
        return next((k for k in range(2, len(gaps)) if gaps[k] < closeness), None)
    return None


def _describe_cycle(period: int, change: float) -> str:
    return f"The iterates repeat every {period} steps, with probabilities jumping by {change:.2g}."


def _describe_progress(changes: list[float], history: deque[Array]) -> str:
    text = f"After {len(changes)} iterations a probability still changes by {changes[-1]:.2g}"
    if period := _period(history, 0.05 * changes[-1]):
        text += f", in an oscillation of period {period}"
    return text + "."
