"""From a problem, a sample and a method to a scored result."""

import math
import time
from collections.abc import Iterable
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.analysis import variance
from mpec_npl.analysis.comparison import Comparison
from mpec_npl.analysis.identification import find_unidentified
from mpec_npl.analysis.multistart import distinct, no_estimate, run_starts
from mpec_npl.analysis.result import Result
from mpec_npl.analysis.scoring import Judged, equilibrium_of
from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Status, Task
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import available_memory, computing
from mpec_npl.problem import Problem
from mpec_npl.storage import plain

MAX_STARTS = 10_000


def estimate(
    problem: Problem,
    sample: Sample,
    method: str | Estimator = "mle",
    *,
    first_stage: Any = "smoothed",
    starts: int = 1,
    seed: int = 0,
    se: str | None = "expected",
) -> Result:
    """Estimate θ. A method that fails gives a result that says so; only bad input raises.

    Args:
        problem: The model.
        sample: The data, from `problem.read` or `problem.simulate`.
        method: A name, with options as in "q-npl:q=8", or an `Estimator`.
        first_stage: "smoothed", "frequency", "logit", or CCPs of shape (N, A, S).
        starts: How many: the first stage, then by turns its perturbations and random CCPs.
        seed: The seed of the further starts, which are the same for every method.
        se: "expected", "outer" or "cluster". None skips them and the identification checks.
    """
    estimator = method if isinstance(method, Estimator) else registry.method(method)
    if not isinstance(problem, Problem):
        raise InputError("The first argument must be a Problem. Make one with mpec_npl.load.")
    problem = problem.given(sample)
    check_count("starts", starts, 1, MAX_STARTS)
    check_count("seed", seed, 0, 2**64)
    variance.check_kind(se, sample)
    model, names = problem.model, problem.names
    with computing(problem.space.size):
        began = time.perf_counter()
        first = FirstStage(model, sample.counts, first_stage)
        seconds, setup_seconds = time.perf_counter() - began, 0.0
        task = make_task(problem, sample, first.ccp)
        if reason := _refusal(estimator, model):
            outcomes = [no_estimate(task, Status.UNSUPPORTED, reason)]
        else:
            began = time.perf_counter()
            estimator.prepare(model)
            setup_seconds = time.perf_counter() - began
            outcomes, solving = run_starts(estimator, task, islice(first.starts(seed), starts))
            seconds += solving
        best = outcomes[0]
        fit, point = best.fit, equilibrium_of(task, best, estimator.time_limit)
        ccp = point.ccp if point else fit.ccp
        precision = _precision(problem, sample, estimator, best, ccp, first, se)

    solutions = distinct(outcomes)
    on_bound = tuple(compress(names, problem.box.touches(fit.theta)))
    warnings = [f"{name} is on a bound, where no standard error holds." for name in on_bound]
    if len(solutions) > 1 and best.status == Status.CONVERGED:
        warnings.append(
            f"The starts reached {len(solutions)} distinct solutions; this is the best."
        )
    if len(outcomes) < starts and not reason:
        warnings.append(f"The time limit allowed {len(outcomes)} of the {starts} starts.")
    if best.status.success and point is None:
        warnings.append("No equilibrium of the estimate was found, so it has no loglik.")

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    return Result(
        method=registry.describe(estimator),
        status=best.status,
        theta=named(fit.theta),
        se=named(np.sqrt(precision.covariance.diagonal())),
        loglik=float(np.vdot(sample.counts, point.log_ccp)) if point else math.nan,
        pseudo_loglik=best.pseudo_loglik,
        residual=best.residual,
        iterations=int(fit.iterations),
        seconds=seconds,
        setup_seconds=setup_seconds,
        message=fit.message,
        warnings=(*warnings, *precision.warnings),
        target=estimator.target,
        variance=se if np.isfinite(precision.covariance).any() else None,
        transitions_known=model.has_transitions,
        covariance=precision.covariance,
        on_bound=on_bound,
        unidentified=precision.unidentified,
        solutions=tuple(
            plain({"theta": named(g[0].fit.theta), "criterion": g[0].criterion, "starts": len(g)})
            for g in solutions
        ),
        formulation=problem.name,
        fixed=dict(model.binding.fixed),
        observations=sample.observations,
        first_stage=first.kind,
        starts=len(outcomes),
        details=plain(fit.details),
        ccp=fit.ccp,
        trace=np.reshape(fit.trace, (-1, len(names))),
    )


def compare(
    problem: Problem, sample: Sample, methods: Iterable[str | Estimator], **settings: Any
) -> Comparison:
    """`estimate` by each method, from the same starts. `settings` are those of `estimate`."""
    methods = [methods] if isinstance(methods, str | Estimator) else methods
    estimators = [m if isinstance(m, Estimator) else registry.method(m) for m in methods]
    return Comparison([estimate(problem, sample, one, **settings) for one in estimators])


def make_task(problem: Problem, sample: Sample, ccp: Array) -> Task:
    """The estimation from the CCPs `ccp`, for a problem that is already given its sample."""
    start = np.array([problem.parameters[name].initial for name in problem.names])
    return Task(problem.model, sample.counts, problem.box, start, ccp)


def _refusal(estimator: Estimator, model: Model) -> str | None:
    if reason := estimator.unsupported(model):
        return reason
    needed = model.memory() + estimator.memory(model)
    if needed < 1e8 or needed < (free := available_memory()):
        return None
    way_out = f"spectral and mle need about {model.memory() / 1e9:,.1f} GB"
    if model.memory() >= free:
        way_out = "No method needs less than the model's own arrays: use fewer players or states"
    return (
        f"It needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB are free. "
        f"{way_out}."
    )


class _Precision(NamedTuple):
    covariance: Array
    unidentified: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _precision(
    problem: Problem,
    sample: Sample,
    estimator: Estimator,
    best: Judged,
    ccp: Array,
    first: FirstStage,
    kind: str | None,
) -> _Precision:
    """The covariance at the equilibrium `ccp`. A failed fit gets the identification checks only."""
    theta = best.fit.theta
    matrix = np.full((len(theta), len(theta)), np.nan)
    if kind is None or math.isnan(best.residual) or best.status == Status.TIMEOUT:
        return _Precision(matrix)
    weights, free = variance.choice_weights(kind, sample.counts, ccp), ~problem.box.touches(theta)
    near = Neighbourhood(problem.model, theta, ccp, weights, free, first.influence)
    try:
        tables = [near.equilibrium_scores]
        tables += [] if estimator.target == "mle" else [near.scores(near.psi.tangent)]
        reasons = find_unidentified(problem, sample.counts, tables)
        influence = estimator.influence(near, best.fit) if best.status.success else None
    except (FloatingPointError, np.linalg.LinAlgError):
        warning = "There are no standard errors: I − Ψ_P is singular at the estimate."
        return _Precision(matrix, (), (warning,) if best.status.success else ())
    if influence is not None:
        kept = free & [name not in reasons for name in problem.names]
        matrix = np.where(
            np.outer(kept, kept), variance.covariance(kind, influence, weights, sample), np.nan
        )
    return _Precision(matrix, tuple(reasons), tuple(dict.fromkeys(reasons.values())))
