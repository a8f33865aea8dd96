"""The search for all NPL fixed points of a sample. The NPL estimator is the best of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy import special

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.stability import npl_radius
from mpec_npl.estimation.multistart import Run, distinct
from mpec_npl.estimation.scoring import Judged
from mpec_npl.estimators.accelerated_npl import NewtonNPL
from mpec_npl.estimators.spectral import Spectral
from mpec_npl.estimators.task import Task, make_task
from mpec_npl.numerics.jacobian import AFFORDABLE
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem

# Up to this many probabilities, a start costs hundredths of a second.
SMALL = 200
# Spectral steps are cheap and come from far away; only Newton's method is drawn to saddles.
NEWTON, SPECTRAL = NewtonNPL(max_iterations=50), Spectral(max_iterations=100)


class FixedPoint(NamedTuple):
    """θ (K,) and P (N, A, S), their log-likelihood, and the radius of the sample NPL mapping."""

    theta: Array
    ccp: Array
    loglik: float
    radius: float


def default_starts(problem: Problem) -> int:
    """As many starts as are cheap at this size."""
    size = problem.space.dimension
    return 10 if size <= SMALL else 3 if size <= AFFORDABLE else 1


def find_fixed_points(
    task: Task, starts: Sequence[Array], maximum: float = math.nan
) -> list[FixedPoint]:
    """The distinct fixed points that either method reaches from these CCPs, the best first.

    Newton's steps are dear in a large model. There they are spared if spectral steps reach a fixed
    point inside the 99% likelihood-ratio region of the likelihood's `maximum`.
    """
    outcomes = Run(SPECTRAL, task).extend(starts).outcomes
    enough = maximum - special.chdtri(len(task.theta), 0.01) / 2
    found = any(one.status.success and one.pseudo_loglik >= enough for one in outcomes)
    if not found or task.model.space.dimension <= AFFORDABLE:
        outcomes = Run(NEWTON, task).extend(starts).outcomes + outcomes
    points = [_measure(task, group[0]) for group in distinct(outcomes)]
    return sorted(points, key=lambda point: -point.loglik)


def nearby_radius(theta: Array, ccp: Array, problem: Problem, sample: Sample) -> float:
    """The radius at this sample's fixed point near another sample's; NaN if none is found."""
    problem = problem.given(sample)
    task = make_task(problem, sample, ccp).starting(ccp, theta)
    with computing(problem.space.size):
        for method in (NEWTON, SPECTRAL):
            found = Run(method, task).extend([ccp]).best
            if found.status.success:
                return _measure(task, found).radius
    return math.nan


def _measure(task: Task, found: Judged) -> FixedPoint:
    theta, ccp = found.fit.theta, found.fit.ccp
    return FixedPoint(theta, ccp, found.pseudo_loglik, npl_radius(task, theta, ccp))
