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
from mpec_npl.numerics.progress import activity
from mpec_npl.numerics.resources import OutOfTimeError, counting, time_limit


def no_estimate(task: Task, status: Status, message: str) -> Judged:
    """The outcome of a method that gave no answer."""
    fit = Fit(np.full_like(task.theta, np.nan), task.ccp, status, message=message)
    return Judged(fit, status, math.nan, math.nan)


class Run:
    """One estimator's outcomes, the best first, and the seconds spent solving.

    Successes outrank failures. The time limit holds for all starts together, and `skipped` counts
    those that it left no time for. `first` is the outcome from the first stage.
    """

    def __init__(self, estimator: Estimator, task: Task) -> None:
        self.estimator, self.task = estimator, task
        self.outcomes: list[Judged] = []
        self.first: Judged | None = None
        self.seconds, self.skipped = 0.0, 0

    @property
    def best(self) -> Judged:
        """The outcome that is reported."""
        return self.outcomes[0]

    @property
    def seconds_left(self) -> float:
        """What remains of the time limit."""
        return (self.estimator.time_limit or math.inf) - self.seconds

    def extend(self, starts: Iterable[Array]) -> "Run":
        """Solve from these CCPs too."""
        for ccp in starts:
            if self.seconds_left > 0:
                self.outcomes.append(self._attempt(ccp))
                self.first = self.first or self.outcomes[0]
            else:
                self.skipped += 1
        # Rounding keeps the earlier of two starts that reach the same solution.
        self.outcomes.sort(key=lambda one: (not one.status.success, -np.round(one.criterion, 6)))
        return self

    def _attempt(self, ccp: Array) -> Judged:
        task, began = self.task, time.perf_counter()
        try:
            try:
                with time_limit(self.seconds_left), counting(), activity(self.estimator.name):
                    task = task.starting(ccp)
                    fit = self.estimator.solve(task)
            finally:
                self.seconds += time.perf_counter() - began
            if ccp is self.task.ccp:
                self.task.keep_scale(task)
            with activity(f"checking {self.estimator.name}"):
                return judge(self.estimator, task, _in_order(_checked(fit, task), task))
        except InputError:
            raise
        except OutOfTimeError:
            return no_estimate(task, Status.TIMEOUT, "")
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            return no_estimate(task, Status.DIVERGED, f"It broke down: {error}.")
        except Exception as error:  # a failed fit is a result like any other
            return no_estimate(task, Status.ERROR, f"{type(error).__name__}: {error}.")


def _checked(fit: Fit, task: Task) -> Fit:
    if not isinstance(fit, Fit):
        raise TypeError(f"solve must return a Fit, not {type(fit).__name__}")
    theta, ccp = np.asarray(fit.theta, dtype=float), np.asarray(fit.ccp, dtype=float)
    if (theta.shape, ccp.shape) != (task.theta.shape, task.ccp.shape):
        raise ValueError(f"a Fit needs theta of shape {task.theta.shape} and ccp {task.ccp.shape}")
    trace = list(np.reshape(fit.trace, (len(fit.trace), len(theta))))
    return dataclasses.replace(fit, theta=theta, ccp=ccp, trace=trace)


def _in_order(fit: Fit, task: Task) -> Fit:
    """The fit with its unobserved types, if any, numbered as in every other fit."""
    finite = np.isfinite(fit.theta).all() and np.isfinite(fit.ccp).all()
    if not finite or not (found := task.model.relabelling(fit.theta, fit.ccp, task.box)):
        return fit
    rename, ccp = found
    theta, trace = task.box.clip(rename(fit.theta)), [*map(rename, fit.trace)]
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
