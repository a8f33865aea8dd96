"""Run one estimator from each start, time it, and rank the outcomes."""

import dataclasses
import math
import time
from collections.abc import Iterable

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimation.scoring import Judged, judge
from mpec_npl.estimators.base import Estimator, Fit, Status
from mpec_npl.estimators.task import Task
from mpec_npl.numerics.resources import OutOfTimeError, counting, time_limit


def no_estimate(task: Task, status: Status, message: str) -> Judged:
    """The outcome of a method that gave no answer."""
    fit = Fit(np.full_like(task.theta, np.nan), task.ccp, status, message=message)
    return Judged(fit, status, math.nan, math.nan)


def run_starts(
    estimator: Estimator, task: Task, starts: Iterable[Array]
) -> tuple[list[Judged], float]:
    """The outcomes, the best first, and the seconds spent solving. Successes outrank failures."""
    outcomes, seconds, limit = [], 0.0, estimator.time_limit or math.inf
    for ccp in starts:
        attempt = task.starting(ccp)
        began = time.perf_counter()
        try:
            try:
                with time_limit(limit - seconds), counting():
                    fit = estimator.solve(attempt)
            finally:
                seconds += time.perf_counter() - began
            outcomes.append(judge(estimator, attempt, _checked(fit, task)))
        except InputError:
            raise
        except OutOfTimeError:
            outcomes.append(no_estimate(task, Status.TIMEOUT, ""))
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            outcomes.append(no_estimate(task, Status.DIVERGED, f"It broke down: {error}."))
        except Exception as error:  # a failed fit is a result like any other
            outcomes.append(no_estimate(task, Status.ERROR, f"{type(error).__name__}: {error}."))
        if seconds >= limit:
            break
    # Rounding keeps the earlier of two starts that reach the same solution.
    outcomes.sort(key=lambda one: (not one.status.success, -np.round(one.criterion, 6)))
    return outcomes, seconds


def _checked(fit: Fit, task: Task) -> Fit:
    if not isinstance(fit, Fit):
        raise TypeError(f"solve must return a Fit, not {type(fit).__name__}")
    theta, ccp = np.asarray(fit.theta, dtype=float), np.asarray(fit.ccp, dtype=float)
    if (theta.shape, ccp.shape) != (task.theta.shape, task.ccp.shape):
        raise ValueError(f"a Fit needs theta of shape {task.theta.shape} and ccp {task.ccp.shape}")
    trace = list(np.reshape(fit.trace, (len(fit.trace), len(theta))))
    return dataclasses.replace(fit, theta=theta, ccp=ccp, trace=trace)


def distinct(outcomes: Iterable[Judged]) -> list[list[Judged]]:
    """The successful outcomes, grouped by the solution that they reached."""
    groups: list[list[Judged]] = []
    for one in (outcome for outcome in outcomes if outcome.status.success):
        for group in groups:
            # Where θ is not identified, many values give the one solution.
            if np.abs(one.fit.ccp - group[0].fit.ccp).max() < 1e-4:
                group.append(one)
                break
        else:
            groups.append([one])
    return groups
