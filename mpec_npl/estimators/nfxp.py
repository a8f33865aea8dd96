"""The nested fixed point algorithm (Rust 1987).

1. Inner loop: solve P(θ) = Ψ(θ, P(θ)).
2. Outer loop: take a Newton step in θ on ℓ(θ, ln P(θ)).
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.manifold import Chart, MaximumLikelihood, two_step_point
from mpec_npl.estimators.task import Task
from mpec_npl.models.equilibrium import newton, solve_equilibrium
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.resources import OutOfTimeError

# An equilibrium with a probability this far from the first stage's may be of another branch.
_FAR = 0.1


@dataclass(frozen=True, kw_only=True)
class NFXP(MaximumLikelihood):
    """Maximise the likelihood over θ, solving for the equilibrium at every trial value.

    The inner solve is Newton's method, started on the tangent from the last equilibrium, so it
    follows one branch. The outer steps are Newton's too, with analytic derivatives.
    """

    name: ClassVar[str] = "nfxp"
    #: The relative accuracy of the equilibrium's tangent.
    accuracy: ClassVar[float] = 1e-7
    max_iterations: int = 100

    def solve(self, task: Task) -> Fit:
        start = two_step_point(task, task.ccp)
        point = _first_equilibrium(task, start)
        if point is None:
            message = "No equilibrium was found at the two-step estimate."
            return Fit(start.theta, start.ccp, Status.INFEASIBLE, message=message)
        trace: list[Array] = []
        status, message = Status.MAX_ITERATIONS, ""
        try:
            while len(trace) < self.max_iterations:
                chart = Chart(task, point, self.accuracy)
                step, gain = self.step(task, chart)
                moved = _line_search(task, chart, step, gain)
                if moved is None:
                    status = Status.DIVERGED
                    message = "No step raises the likelihood; this branch of equilibria may fold."
                    break
                point = moved
                trace.append(point.theta)
                if self.is_last(chart, step):
                    status = Status.CONVERGED
                    break
        except OutOfTimeError:
            status = Status.TIMEOUT
        return Fit(point.theta, point.ccp, status, len(trace), message, trace, task.loglik(point))

    def step(self, task: Task, chart: Chart) -> tuple[Array, float]:
        """The outer step in θ from an equilibrium, and the likelihood's slope along it."""
        step, slope, *_ = chart.newton_step()
        return step, float(slope[1:] @ step)

    def is_last(self, chart: Chart, step: Array) -> bool:
        """Whether no step is needed after this one."""
        return chart.is_negligible(step, self.tolerance)


def _first_equilibrium(task: Task, start: Conditions) -> Conditions | None:
    """That at the two-step θ; or, if it is far from the data, a likelier one a scoring step on.

    Near a fold, the equilibrium that was played may not exist at the two-step θ.
    """
    point = newton(task.model, start.theta, start.unknowns)
    point = point or solve_equilibrium(task.model, start.theta, task.ccp)
    if task.model.has_one_equilibrium or (point and np.abs(point.ccp - start.ccp).max() < _FAR):
        return point
    moved = None
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        chart = Chart(task, start, 1e-4)
        step = chart.step(chart.scoring())
        unknowns = start.unknowns + np.append(1, step) @ chart.directions
        moved = newton(task.model, task.box.clip(start.theta + step), unknowns, iterations=12)
    return max(filter(None, (point, moved)), key=task.loglik, default=None)


def _line_search(task: Task, chart: Chart, step: Array, gain: float) -> Conditions | None:
    here, change = chart.point, step @ chart.directions[1:]
    length = min(1.0, chart.trusted_length(change))
    for _ in range(12):
        theta = task.box.clip(here.theta + length * step)
        trial = newton(task.model, theta, here.unknowns + length * change, iterations=12)
        rise = 1e-4 * length * gain - 1e-10 * abs(chart.loglik)
        if trial and task.loglik(trial) >= chart.loglik + rise:
            return trial
        length /= 3
    return None
