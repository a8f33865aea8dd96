"""An estimate's covariance, and what a reader must know before believing it."""

import math
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimation.multistart import Run
from mpec_npl.estimation.scoring import authority
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.inference.identification import find_unidentified, weak_discount
from mpec_npl.inference.tests import ChiSquare
from mpec_npl.inference.variance import Variance
from mpec_npl.numerics.ascent import Expansion, solve_curvature
from mpec_npl.problem import Problem

# An eigenvalue of Ψ_P this near to one is taken as a fold nearby, in models of up to this size.
_NEAR_FOLD, _FOLD_SIZE = 0.02, 100
_FAR = 0.001
NO_FORMULA = "The method has no formula for its standard errors. Use the bootstrap."


class Precision(NamedTuple):
    """`covariance` (K, K) is NaN for parameters that have no standard error.

    `kind` is None if none has one.
    """

    covariance: Array
    unidentified: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    kind: str | None = None
    counts_transitions: bool = False


def assess(
    problem: Problem, run: Run, ccp: Array, first: FirstStage, variance: Variance | None
) -> Precision:
    """The covariance at the equilibrium `ccp`. A failed fit gets the identification checks only."""
    estimator, task, best = run.estimator, run.task, run.best
    theta, success = best.fit.theta, best.status.success
    matrix = np.full((len(theta), len(theta)), np.nan)
    if not variance or math.isnan(best.residual) or best.absurd or best.status == Status.TIMEOUT:
        return Precision(matrix)
    near = Neighbourhood(task, theta, ccp, first.influence, outer=variance.kind == "outer")
    try:
        tables = [near.equilibrium_scores]
        tables += [] if estimator.target == "mle" else [near.pseudo_scores]
        reasons = find_unidentified(problem, near, tables)
        influence = authority(estimator, "influence").influence(near, best.fit) if success else None
    except (FloatingPointError, np.linalg.LinAlgError):
        warning = "There are no standard errors: I − Ψ_P is singular at the estimate."
        return Precision(matrix, (), (warning,) if success else ())
    warnings = list(dict.fromkeys(reasons.values()))
    warnings += [NO_FORMULA] * (success and influence is None)
    if influence is not None:
        kept = near.free & [name not in reasons for name in problem.names]
        full = variance.covariance(influence, near)
        matrix = np.where(np.outer(kept, kept), full, np.nan)
        warnings += _far_from_maximum(near, matrix) if estimator.target != "mle" else []
        warnings += [] if "beta" in reasons else weak_discount(problem, near)
        if first.kind == "given" and estimator.needs_first_stage:
            warnings.append("The standard errors treat your first-stage CCPs as known.")
        small = problem.space.dimension <= _FOLD_SIZE and not problem.model.has_one_equilibrium
        if small and np.abs(near.psi.jacobian.eigenvalues() - 1).min() < _NEAR_FOLD:
            warnings.append(
                f"An eigenvalue of Ψ_P is within {_NEAR_FOLD} of one, so the equilibrium may fold "
                "nearby and the standard errors may be far too small. Use more starts, and "
                "likelihood-ratio tests."
            )
    if np.isnan(matrix).all():
        return Precision(matrix, tuple(reasons), tuple(warnings))
    warnings += variance.warnings
    return Precision(matrix, (*reasons,), (*warnings,), variance.kind, bool(variance.transitions))


def _far_from_maximum(near: Neighbourhood, covariance: Array) -> list[str]:
    """A warning if a scoring step towards the MLE is longer than sampling error explains.

    The step d estimates θ_MLE − θ, whose variance is below the estimate's own V. So d′V⁻¹d is at
    most χ² in large samples, and the warning is rare unless they are not large enough.
    """
    scores, kept = near.equilibrium_scores, np.isfinite(covariance.diagonal())
    gradient = scores @ near.likelihood.observed
    curvature = near.moment(scores, scores) + near.task.ridge
    step = (near.task.step(Expansion(0, gradient, curvature), near.theta))[kept]
    distance = step @ solve_curvature(covariance[np.ix_(kept, kept)], step) if kept.any() else 0
    if not distance or ChiSquare.of(float(distance), len(step)).p_value >= _FAR:
        return []
    return [
        "The estimate is further from the maximum of the likelihood than sampling error explains, "
        "so it and its standard errors may be far off. Compare it with mle."
    ]
