"""The constrained MLE by Newton steps on the equilibrium manifold."""

import os
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status, Task
from mpec_npl.estimators.manifold import Chart, MaximumLikelihood, two_step_point
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.ascent import is_concave
from mpec_npl.numerics.resources import OutOfTimeError, check_time

_LONGEST_STEP = float(os.environ.get("LONG", 3))
NU = float(os.environ.get("NU", 1))
EXACT = float(os.environ.get("EXACT", 1e9))
MODE = os.environ.get("MODE", "info")


@dataclass(frozen=True, kw_only=True)
class MLE(MaximumLikelihood):
    """The constrained MLE by sequential quadratic programming in NumPy."""

    name: ClassVar[str] = "mle"
    max_iterations: int = 100

    def solve(self, task: Task) -> Fit:
        point = two_step_point(task, task.ccp)
        trace: list[Array] = []
        status, message = Status.MAX_ITERATIONS, ""
        penalty = NU * task.choices / len(point.residual)
        try:
            for _ in range(self.max_iterations):
                check_time()
                error = np.abs(point.residual).max()
                chart = Chart(task, point, float(np.clip(error, 1e-5, 1e-2)))
                curvature = chart.curvature()
                if error > EXACT or (MODE == "info" and not is_concave(curvature[1:, 1:])):
                    curvature = chart.information
                step = np.append(1, chart.step(curvature))
                change = step @ chart.directions
                scores = point.scores(change[None])[0]
                size = np.abs(scores * point.ccp).max()
                spread = step @ chart.information @ step
                infeasible = point.residual @ point.residual
                rise = chart.slope @ step + chart.multipliers @ point.residual
                if rise + penalty * infeasible < 0.1 * spread and infeasible > 1e-20:
                    penalty = 2 * (0.1 * spread - rise) / infeasible
                rise += penalty * infeasible

                def merit(at: Conditions) -> float:
                    r = at.residual
                    return float(
                        np.vdot(task.counts, at.log_ccp)
                        - chart.multipliers @ r
                        - penalty / 2 * r @ r
                    )

                here = merit(point)
                length = min(
                    1,
                    _LONGEST_STEP / np.abs(scores * np.sqrt(np.minimum(100 * point.ccp, 1))).max(),
                )
                for _ in range(25):
                    trial = task.model.conditions(
                        task.box.clip(point.theta + length * step[1:]),
                        point.unknowns + length * change,
                    )
                    if merit(trial) >= here + 1e-4 * length * rise - 1e-12 * abs(here):
                        break
                    length /= 2
                else:
                    status = Status.DIVERGED
                    break
                if os.environ.get("V"):
                    print(
                        f"{chart.loglik:.4f} err {error:.1e} size {size:.1e} t {length:.2g} nu {penalty:.2g} {curvature is chart.information}",
                        point.theta.round(3),
                    )
                point = trial
                trace.append(point.theta)
                if size < 1e-6 and np.abs(point.residual).max() < self.tolerance:
                    status = Status.CONVERGED
                    break
        except OutOfTimeError:
            status = Status.TIMEOUT
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            status, message = Status.DIVERGED, str(error)
        loglik = float(np.vdot(task.counts, point.log_ccp))
        return Fit(point.theta, point.ccp, status, len(trace), message, trace, loglik)
