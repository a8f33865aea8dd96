"""From a problem, a sample and a method to a scored result."""

import math
import time
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, Literal

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_seed
from mpec_npl.estimation.comparison import Comparison
from mpec_npl.estimation.findings import completed
from mpec_npl.estimation.multistart import Run, no_estimate
from mpec_npl.estimation.reporting import report
from mpec_npl.estimation.result import Result
from mpec_npl.estimation.starts import check_starts, is_searched, search
from mpec_npl.estimation.types import about_types
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Status
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.task import make_task
from mpec_npl.inference.variance import Variance
from mpec_npl.likelihood.kinds import sample_likelihood
from mpec_npl.likelihood.pearson import is_rejected
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import available_memory, computing
from mpec_npl.problem import Problem


def estimate(
    problem: Problem,
    sample: Sample,
    method: str | Estimator = "mle",
    *,
    first_stage: Any = "smoothed",
    starts: int | Literal["auto"] = "auto",
    seed: int = 0,
    se: str | None = "expected",
) -> Result:
    """Estimate θ. A method that fails gives a result that says so; only bad input raises.

    Args:
        problem: The model.
        sample: The data, from `problem.read` or `problem.simulate`.
        method: A name, with options as in "q-npl:q=8", or an `Estimator`.
        first_stage: "smoothed", "frequency", "logit", or CCPs of shape (N, A, S).
        starts: "auto" searches widely in a small game, and in a larger one if the data reject
            the first fit. A number means the first stage, then by turns its perturbations and
            random CCPs. A method with a fixed number of steps takes the first stage alone.
        seed: The seed of the further starts, which are the same for every method.
        se: "expected", "outer" or "cluster". "transitions" clusters too, and allows for transition
            probabilities that were counted from the data; "transitions-expected" does that without
            clustering. None or "none" skips them and the identification checks.

    Returns:
        The `Result` of the best start.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry", rn=2)
        >>> result = mn.estimate(problem, problem.simulate(2000, seed=1), "spectral")
        >>> result.success, round(result.theta["rn"])
        (True, 2)
    """
    settings = {"first_stage": first_stage, "starts": starts, "seed": seed, "se": se}
    return compare(problem, sample, [method], **settings)[0]


def compare(
    problem: Problem, sample: Sample, methods: Iterable[str | Estimator], **settings: Any
) -> Comparison:
    """`estimate` by each method, from the same starts.

    Args:
        problem: The model.
        sample: The data.
        methods: Names or `Estimator` objects.
        settings: `first_stage`, `starts`, `seed` and `se`, as for `estimate`.

    Returns:
        A `Comparison`, which prints the results side by side.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry", rn=4)
        >>> found = mn.compare(problem, problem.simulate(2000, seed=1), ["npl", "mle"])
        >>> [str(result.status) for result in found]
        ['cycling', 'converged']
    """
    methods = [methods] if isinstance(methods, str | Estimator) else methods
    estimators = [m if isinstance(m, Estimator) else registry.method(m) for m in methods]
    return Comparison(estimate_all(problem, sample, estimators, (), **settings))


def estimate_all(
    problem: Problem,
    sample: Sample,
    estimators: Sequence[Estimator],
    more: Sequence[Array],
    /,
    *,
    first_stage: Any = "smoothed",
    starts: int | str = "auto",
    seed: int = 0,
    se: str | None = "expected",
) -> list[Result]:
    """`compare`, with `more` CCPs to start from."""
    problem = completed(problem, None).given(sample)
    check_starts(starts)
    check_seed(seed)
    model = problem.model
    variance = Variance.of(se, model, sample)
    with computing(problem.space.size):
        began = time.perf_counter()
        likelihood = sample_likelihood(model, sample)
        first = FirstStage(model, likelihood.counts, first_stage)
        shared = time.perf_counter() - began
        task = make_task(problem, likelihood, first.ccp)
        runs, set_up, open_runs = [Run(one, task) for one in estimators], [], []
        for run in runs:
            began = time.perf_counter()
            unknown = run.estimator.needs_first_stage and first.kind != "given"
            refusal = _set_up(run.estimator, model, likelihood.latent if unknown else None)
            set_up.append(0.0 if refusal else time.perf_counter() - began)
            if refusal:
                run.outcomes.append(no_estimate(task, *refusal))
            elif run.estimator.needs_first_stage:
                # Another start would make it another estimator, with another variance.
                run.extend([first.ccp])
            else:
                count = 1 if isinstance(starts, str) else starts
                open_runs.append(run.extend(islice(first.starts(seed), count)).extend(more))
        if starts == "auto" and open_runs:
            _search_further(open_runs, seed)
        results = [
            report(problem, sample, run, first, variance, run.seconds + shared, seconds)
            for run, seconds in zip(runs, set_up, strict=True)
        ]
    refit = partial(estimate, sample=sample, starts=starts, seed=seed, se=se)  # type: ignore[arg-type]
    return [about_types(result, sample, refit) for result in results]


def _search_further(runs: Sequence[Run], seed: int) -> None:
    """Give every run the starts of one search, whose time counts for each."""
    task, seconds = runs[0].task, max(run.seconds_left for run in runs) / 2
    fits = (run.best.fit for run in runs if run.best.status.success)
    rejected = (is_rejected(task.likelihood, fit.theta, fit.ccp) for fit in fits)
    if seconds > 0 and is_searched(task, rejected):
        began = time.perf_counter()
        found = search(task, seed, None if math.isinf(seconds) else seconds)
        spent = time.perf_counter() - began
        for run in runs:
            run.seconds += spent
            run.extend(found)


def _set_up(estimator: Estimator, model: Model, lack: str | None) -> tuple[Status, str] | None:
    """Prepare the estimator, or say why it cannot run, as for a `lack` in the data."""
    try:
        if reason := _refusal(estimator, model) or lack:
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
