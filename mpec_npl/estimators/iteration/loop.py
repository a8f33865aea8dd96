"""The one loop that stops, traces and times every sequential estimator."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status, Task
from mpec_npl.estimators.iteration.stages import Step
from mpec_npl.numerics.resources import OutOfTimeError, check_time

_LONGEST_CYCLE = 12


def iterate(
    task: Task, iterates: Iterator[Step], tolerance: float, limit: int, *, fixed: bool
) -> Fit:
    """Run a scheme to convergence, or for `limit` steps if that number is `fixed`.

    The fit holds the last θ and the P at which it was chosen.
    """
    last = Step(task.theta, task.ccp, task.ccp)
    trace: list[Array] = []
    changes: list[float] = []
    history: deque[Array] = deque(maxlen=_LONGEST_CYCLE + 1)

    def finish(status: Status, message: str = "") -> Fit:
        details = {"changes": changes}
        return Fit(last.theta, last.ccp, status, len(trace), message, trace, details=details)

    try:
        for step in iterates:
            change = step.change
            if not np.isfinite(change):
                raise FloatingPointError("the probabilities are not finite")
            last = step
            trace.append(step.theta)
            changes.append(change)
            history.appendleft(step.ccp)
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
