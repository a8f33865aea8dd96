"""From a problem, a sample and a method to a scored result."""

import hashlib
import math
import time
from collections.abc import Iterable
from itertools import compress, islice
from typing import Any

import numpy as np

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_count, check_seed
from mpec_npl.estimation.comparison import Comparison
from mpec_npl.estimation.findings import completed, named
from mpec_npl.estimation.multistart import distinct, no_estimate, run_starts
from mpec_npl.estimation.precision import assess
from mpec_npl.estimation.result import Result
from mpec_npl.estimation.scoring import equilibrium_of
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Status
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.task import make_task
from mpec_npl.inference import variance
from mpec_npl.likelihood.kinds import sample_likelihood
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
        starts: How many: the first stage, then by turns its perturbations and random CCPs. A
            method with a fixed number of steps takes the first alone.
        seed: The seed of the further starts, which are the same for every method.
        se: "expected", "outer" or "cluster". None or "none" skips them and the identification
            checks.
    """
    estimator = method if isinstance(method, Estimator) else registry.method(method)
    problem = completed(problem, None).given(sample)
    check_count("starts", starts, 1, MAX_STARTS)
    check_seed(seed)
    se = None if se == "none" else se
    variance.check_kind(se, sample, len(problem.names))
    # Another start would make it another estimator, with another variance.
    starts = 1 if estimator.needs_first_stage else starts
    model, names = problem.model, problem.names
    with computing(problem.space.size):
        began = time.perf_counter()
        likelihood = sample_likelihood(model, sample)
        first = FirstStage(model, likelihood.counts, first_stage)
        seconds, setup_seconds = time.perf_counter() - began, 0.0
        task = make_task(problem, likelihood, first.ccp)
        began = time.perf_counter()
        if refusal := _set_up(estimator, model):
            outcomes = [no_estimate(task, *refusal)]
        else:
            setup_seconds = time.perf_counter() - began
            outcomes, solving = run_starts(estimator, task, islice(first.starts(seed), starts))
            seconds += solving
        best = outcomes[0]
        fit, point = best.fit, equilibrium_of(task, best, estimator.time_limit)
        ccp = point.ccp if point else fit.ccp
        precision = assess(problem, sample, task, estimator, best, ccp, first, se)
        on_bound = tuple(compress(names, task.on_bound(fit.theta)))

    solutions = distinct(outcomes)
    warnings = [f"{name} is on a bound, where no standard error holds." for name in on_bound]
    if len(solutions) > 1 and best.status == Status.CONVERGED:
        warnings.append(
            f"The starts reached {len(solutions)} distinct solutions; this is the best."
        )
    if len(outcomes) < starts and not refusal:
        warnings.append(f"The time limit allowed {len(outcomes)} of the {starts} starts.")
    if best.status.success and point is None:
        warnings.append("No equilibrium of the estimate was found, so it has no loglik.")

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
        warnings=(*fit.warnings, *warnings, *precision.warnings),
        target=estimator.target,
        se_kind=se if np.isfinite(precision.covariance).any() else None,
        transitions_known=model.has_transitions,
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
        fixed=dict(model.binding.fixed),
        observations=sample.observations,
        counts_digest=hashlib.sha256(sample.counts.astype("<f8").tobytes()).hexdigest()[:16],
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


def _set_up(estimator: Estimator, model: Model) -> tuple[Status, str] | None:
    """Prepare the estimator, or say why it cannot run."""
    try:
        if reason := _refusal(estimator, model):
            return Status.UNSUPPORTED, reason
        estimator.prepare(model)
    except InputError:
        raise
    except Exception as error:  # a failed fit is a result like any other
        return Status.ERROR, f"{type(error).__name__}: {error}."
    return None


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
