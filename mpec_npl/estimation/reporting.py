"""From an estimator's outcomes to a `Result`, with all that a reader must be told."""

import hashlib
import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from mpec_npl.data.sample import Sample
from mpec_npl.estimation.findings import named
from mpec_npl.estimation.multistart import Run, distinct
from mpec_npl.estimation.precision import assess
from mpec_npl.estimation.result import Result
from mpec_npl.estimation.scoring import Judged, equilibrium_of
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.selection import can_select, several_equilibria
from mpec_npl.inference.variance import Variance
from mpec_npl.numerics.progress import activity
from mpec_npl.problem import Problem
from mpec_npl.storage import plain

_HELD = (
    "The other standard errors take what is on a bound as known, and may be far too small. "
    "The intervals from profile do not."
)


def report(
    problem: Problem,
    sample: Sample,
    run: Run,
    first: FirstStage,
    variance: Variance | None,
    seconds: float,
    setup_seconds: float,
) -> Result:
    """The best outcome of a run, with its likelihood and standard errors of that kind."""
    estimator, task, best, fit = run.estimator, run.task, run.best, run.best.fit
    with activity("the estimate's equilibrium"):
        point = equilibrium_of(task, best, estimator.time_limit)
    with activity("standard errors"):
        precision = assess(problem, run, point.ccp if point else fit.ccp, first, variance)
    solutions = distinct(run.outcomes)
    on_bound = tuple(compress(problem.names, task.on_bound(fit.theta)))
    details, selected = dict(fit.details), tuple[str, ...]()
    if point and best.status.success and len(run.outcomes) > 1 and can_select(task.model):
        details["several_equilibria"], selected = several_equilibria(task, fit.theta, point.ccp)
    warnings = [
        *fit.warnings,
        *selected,
        *problem.cautions(sample, fit.theta if np.isfinite(fit.theta).all() else task.theta),
        *(f"{name} is on a bound, where no standard error holds." for name in on_bound),
        *[_HELD] * (bool(on_bound) and bool(np.isfinite(precision.covariance).any())),
        *_about_starts(run, len(solutions)),
        *["No equilibrium of the estimate was found, so it has no loglik."]
        * (best.status.success and point is None),
        *precision.warnings,
    ]
    return Result(
        method=registry.describe(estimator),
        status=best.status,
        theta=named(problem, fit.theta),
        se=named(problem, np.sqrt(precision.covariance.diagonal())),
        loglik=task.loglik(point) if point else math.nan,
        pseudo_loglik=best.pseudo_loglik,
        residual=best.residual,
        iterations=int(fit.iterations),
        seconds=seconds,
        setup_seconds=setup_seconds,
        message=fit.message,
        warnings=tuple(warnings),
        target=estimator.target,
        se_kind=precision.kind,
        transitions_known=task.model.has_transitions and not precision.counts_transitions,
        covariance=precision.covariance,
        on_bound=on_bound,
        unidentified=precision.unidentified,
        solutions=tuple(
            plain(
                {
                    "theta": named(problem, g[0].fit.theta),
                    "criterion": g[0].criterion,
                    "starts": len(g),
                }
            )
            for g in solutions
        ),
        formulation=problem.name,
        arguments=plain(_settings(problem)),
        fixed=dict(task.model.binding.fixed),
        observations=sample.observations,
        counts_digest=hashlib.sha256(sample.counts.astype("<f8").tobytes()).hexdigest()[:16],
        first_stage=first.kind,
        starts=len(run.outcomes),
        details=plain(details),
        ccp=fit.ccp,
        trace=np.reshape(fit.trace, (-1, len(problem.names))),
    ).of(problem)


def _about_starts(run: Run, solutions: int) -> Iterator[str]:
    done = len(run.outcomes)
    if solutions > 1 and run.best.status == Status.CONVERGED:
        yield f"The starts reached {solutions} distinct solutions; this is the best."
    if run.first and run.best.status.success and not _is_as_good(run.first, run.best):
        ending = "elsewhere" if run.first.status.success else f"as {run.first.status}"
        yield f"From the first stage alone, which is starts=1, the method ended {ending}."
    if run.skipped:
        yield f"The time limit allowed {done} of the {done + run.skipped} starts."
    if any(one.fit.message.startswith("MemoryError") for one in run.outcomes[1:]):
        yield "A start ended in a MemoryError, so a better solution may have been missed."


def _is_as_good(one: Judged, best: Judged) -> bool:
    return one.status.success and len(distinct([one, best])) == 1


def _settings(problem: Problem) -> dict[str, object]:
    """The formulation's arguments. A large one, such as a table, stands as its digest."""
    settings: dict[str, object] = {}
    for name, value in {**problem.origin.defaults, **problem.origin.given}.items():
        text = repr(plain(value))
        short = len(text) <= 200
        settings[name] = value if short else hashlib.sha256(text.encode()).hexdigest()[:16]
    return settings
