"""The constrained MLE by Newton steps on the equilibrium manifold.

    maximise ℓ(θ, ln P(y))   subject to   G(θ, y) = 0

Each iteration (1) finds the directions back to the manifold and along it, (2) maximises a quadratic
model of the Lagrangian along them, and (3) backtracks on an augmented Lagrangian. The iterates need
not be equilibria, so they can pass a fold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.manifold import Chart, MaximumLikelihood, NewtonStep, two_step_point
from mpec_npl.estimators.restarts import best_fit, warm_point
from mpec_npl.estimators.restoration import Restoration
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.pearson import is_rejected
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.progress import report
from mpec_npl.numerics.resources import OutOfTimeError, check_time

# With more free probabilities than this, the two-step estimate is usually too far from the
# manifold to start from, and a second climb is too dear to run without a reason.
_SMALL_MODEL = 400
# With more blocks than this, the first stage may be all but its pooled logit.
_MANY_BLOCKS = 100


class Climb(NamedTuple):
    """Where Newton's method ended."""

    fit: Fit
    #: Whether it took full Newton steps all the way.
    smooth: bool


@dataclass(frozen=True, kw_only=True)
class MLE(MaximumLikelihood):
    """The constrained MLE, by sequential quadratic programming with exact second derivatives.

    There are two starts: the two-step estimate, which is consistent, and a few accelerated NPL
    steps from it, which are nearer the manifold but may lead into another basin. A small model
    begins with the first, and adds the second if the climb was not smooth. A large one begins
    with the second, and adds the first if the data reject the answer. So does a mixture, whose
    two-step estimate is not consistent. The better maximum is kept.
    """

    name: ClassVar[str] = "mle"
    max_iterations: int = 100

    def solve(self, task: Task) -> Fit:
        return best_fit(self._attempts(task))

    def _attempts(self, task: Task) -> Iterator[tuple[str, Fit]]:
        space = task.model.space
        if space.dimension <= _SMALL_MODEL and not task.likelihood.latent:
            fit, smooth = self.climb(task, two_step_point(task, task.ccp))
            yield "two-step", fit
            if fit.status != Status.CONVERGED or not (smooth or task.model.has_one_equilibrium):
                yield "npl-steps", self.climb(task, warm_point(task)).fit
        else:
            fit = self.climb(task, warm_point(task)).fit
            yield "npl-steps", fit
            if fit.status != Status.CONVERGED or (
                not _is_pooled(task) and is_rejected(task.likelihood, fit.theta, fit.ccp)
            ):
                yield "two-step", self.climb(task, two_step_point(task, task.ccp)).fit

    def climb(self, task: Task, point: Conditions) -> Climb:
        """Newton steps from one point."""
        trace: list[Array] = []
        status, message, smooth = Status.MAX_ITERATIONS, "", True
        search = _LineSearch(task.choices / len(point.residual))
        restore = Restoration(task)
        try:
            while len(trace) < self.max_iterations:
                check_time()
                chart = Chart(task, point, float(np.clip(np.abs(point.residual).max(), 1e-5, 1e-2)))
                newton = chart.newton_step()
                point, length = restore(chart, newton) or search(chart, newton)
                smooth = smooth and newton.concave and length == 1
                trace.append(point.theta)
                error = np.abs(point.residual).max()
                report(f"iteration {len(trace)}, off equilibrium by {error:.1e}")
                if error < self.tolerance and chart.is_negligible(newton.step, self.tolerance):
                    status = Status.CONVERGED
                    break
                del chart, newton  # which in a large game would double the memory of the next
        except OutOfTimeError:
            status = Status.TIMEOUT
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            status, message = Status.DIVERGED, f"Iteration {len(trace) + 1} broke down: {error}."
        loglik = task.loglik(point)
        return Climb(
            Fit(point.theta, point.ccp, status, len(trace), message, trace, loglik), smooth
        )


def _is_pooled(task: Task) -> bool:
    """Whether the blocks have too few choices for the first stage to show their own equilibria."""
    space = task.model.space
    many = space.blocks.count > _MANY_BLOCKS
    return many and task.choices < space.shape[0] * space.size and not task.likelihood.latent


class _LineSearch:
    """Backtracking on the augmented Lagrangian ℓ − λ′G − ν/2 · G′G. ν rises as ascent needs."""

    def __init__(self, penalty: float) -> None:
        self._penalty = penalty

    def __call__(self, chart: Chart, newton: NewtonStep) -> tuple[Conditions, float]:
        task, point, full = chart.task, chart.point, np.append(1, newton.step)
        change, infeasibility = full @ chart.directions, point.residual @ point.residual
        rise = newton.slope @ full + newton.multipliers @ point.residual
        wanted = 0.1 * full @ chart.information @ full
        if rise + self._penalty * infeasibility < wanted and infeasibility > 1e-20:
            self._penalty = 2 * (wanted - rise) / infeasibility
        rise += self._penalty * infeasibility
        here, length = self._merit(task, newton, point), min(1.0, chart.trusted_length(change))
        for _ in range(25):
            theta = task.box.clip(point.theta + length * newton.step)
            trial = task.model.conditions(theta, point.unknowns + length * change)
            if self._merit(task, newton, trial) >= here + 1e-4 * length * rise - 1e-12 * abs(here):
                return trial, length
            length /= 2
        raise FloatingPointError("no step improves on the last point")

    def _merit(self, task: Task, newton: NewtonStep, at: Conditions) -> float:
        price = newton.multipliers + self._penalty / 2 * at.residual
        return task.loglik(at) - float(price @ at.residual)
