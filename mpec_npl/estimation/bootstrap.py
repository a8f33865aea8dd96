"""The bootstrap over markets."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimation.estimate import estimate, estimate_all
from mpec_npl.estimation.precision import NO_FORMULA
from mpec_npl.estimation.result import Result
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator
from mpec_npl.inference.variance import few_markets
from mpec_npl.problem import Problem
from mpec_npl.storage import plain

T = TypeVar("T")

MAX_DRAWS = 100_000
_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def bootstrap(
    problem: Problem,
    sample: Sample,
    method: str | Estimator = "mle",
    *,
    draws: int = 200,
    workers: int = 1,
    first_stage: Any = "smoothed",
    starts: int | Literal["auto"] = "auto",
    seed: int = 0,
) -> Result:
    """`estimate`, with standard errors from `draws` samples of whole markets.

    Each draw repeats the first stage, and counts again any transitions that came from the data.
    A draw that fails stays in, at its last iterate, and the result says how many did.

    Args:
        problem: The model.
        sample: The data.
        method: A name or an `Estimator`.
        draws: The number of samples.
        workers: Processes. The draws are the same for any number.
        first_stage: As for `estimate`.
        starts: As for `estimate`. With "auto", the sample is searched once, and each draw starts
            from its own first stage and from the sample's estimate.
        seed: The seed of the draws and of the starts.

    Returns:
        The sample's `Result`, with the draws' covariance, and their θ in `details["bootstrap"]`.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> mn.bootstrap(problem, problem.simulate(500, seed=1), "pml", draws=10).se_kind
        'bootstrap'
    """
    check_draws(sample, draws, workers)
    estimator = method if isinstance(method, Estimator) else registry.method(method)
    settings: dict[str, Any] = {"first_stage": first_stage, "starts": starts, "seed": seed}
    result = estimate(problem, sample, estimator, **settings)
    if sample.markets <= len(result.theta):
        raise InputError("The bootstrap needs more markets than parameters. Use estimate.")
    if not result.success:
        return result
    # A search in every draw would be slow. Each starts at what the sample's search found as well.
    more = [result.ccp] if starts == "auto" and result.starts > 1 else []
    settings["starts"] = 1 if starts == "auto" else starts
    refit = partial(_refit, estimator, more, settings, {*result.unidentified})
    outcomes = resample(problem, sample, refit, draws, seed, workers)
    lost = ([np.nan] * len(result.theta), False)
    thetas, successes = (
        np.array(part) for part in zip(*(o or lost for o in outcomes), strict=True)
    )
    finite = np.isfinite(thetas).all(axis=1)
    kept = [name not in (*result.unidentified, *result.on_bound) for name in result.theta]
    matrix = np.full_like(result.covariance, np.nan)
    if finite.sum() > 1:
        matrix = np.where(np.outer(kept, kept), np.cov(thetas[finite].T), np.nan)
    failed = int((~successes).sum())
    warning = (
        f"{failed} of {draws} bootstrap draws failed or lost identification; "
        f"{draws - finite.sum()} of them gave no estimate, and the others count at their last "
        "iterate."
    )
    earlier = (text for text in result.warnings if text != NO_FORMULA)
    return dataclasses.replace(
        result,
        se=dict(zip(result.theta, np.sqrt(matrix.diagonal()).tolist(), strict=True)),
        covariance=matrix,
        se_kind="bootstrap",
        transitions_known=result.transitions_known and not _recounts(problem, sample, seed),
        warnings=(*earlier, *[warning] * bool(failed), *few_markets(sample)),
        details={**result.details, "bootstrap": plain({"theta": thetas, "failed": failed})},
    ).of(problem.given(sample))


def _refit(
    estimator: Estimator,
    more: list[Array],
    settings: dict[str, Any],
    unidentified: set[str],
    problem: Problem,
    sample: Sample,
) -> tuple[list[float], bool]:
    (result,) = estimate_all(problem, sample, [estimator], more, **settings)
    return list(result.theta.values()), result.success and {*result.unidentified} <= unidentified


def _recounts(problem: Problem, sample: Sample, seed: int) -> bool:
    """Whether the law of motion changes from one draw to another."""
    states = np.arange(problem.given(sample).space.size)
    theta = np.array([p.initial for p in problem.given(sample).parameters.values() if not p.fixed])

    def moves(problem: Problem, drawn: Sample) -> Any:
        action = np.zeros((len(drawn.action), len(states)), int)
        return problem.given(drawn).model.moves(states, action, theta)

    others = _run(problem, sample, moves, seed, range(3))
    return any(other is None or (other != moves(problem, sample)).nnz for other in others)


def check_draws(sample: Sample, draws: int, workers: int) -> None:
    """Refuse a bootstrap that cannot be run."""
    check_count("draws", draws, 2, MAX_DRAWS)
    check_count("workers", workers, 1, 1024)
    if isinstance(sample, Sample) and sample.markets < 2:
        raise InputError("The bootstrap draws whole markets, and the sample has only one.")


def resample(
    problem: Problem,
    sample: Sample,
    statistic: Callable[[Problem, Sample], T],
    draws: int,
    seed: int,
    workers: int,
) -> list[T | None]:
    """`statistic` of each draw, the same for any number of workers.

    None stands for a draw that lacks something that the model takes from data, such as a size.
    """
    if workers == 1:
        return _run(problem, sample, statistic, seed, range(draws))
    from loky import ProcessPoolExecutor

    shares = [share.tolist() for share in np.array_split(np.arange(draws), min(workers, draws))]
    with ProcessPoolExecutor(len(shares), env=_ONE_THREAD) as pool:
        parts = list(pool.map(partial(_run, problem, sample, statistic, seed), shares))
    return [outcome for part in parts for outcome in part]


def _run(
    problem: Problem,
    sample: Sample,
    statistic: Callable[[Problem, Sample], T],
    seed: int,
    numbers: Sequence[int],
) -> list[T | None]:
    outcomes: list[T | None] = []
    for number in numbers:
        try:
            draw = draw_markets(problem, sample, np.random.default_rng([seed, number]))
        except InputError:
            outcomes.append(None)
        else:
            outcomes.append(statistic(problem, draw) if draw.space.matches(sample.space) else None)
    return outcomes


def draw_markets(
    problem: Problem, sample: Sample, rng: np.random.Generator, markets: int | None = None
) -> Sample:
    """Whole markets drawn with replacement: by default as many as the sample has."""
    panel, unit = sample.panel, problem.columns.unit
    _, first, lengths = np.unique(panel.frame[unit], return_index=True, return_counts=True)
    informative = np.logical_or.reduceat(panel.usable, first)
    first, lengths = first[informative], lengths[informative]
    chosen = rng.integers(len(first), size=markets or len(first))
    market = np.arange(len(chosen)).repeat(lengths[chosen])
    rows = (first[chosen] - lengths[chosen].cumsum())[market] + lengths[chosen][market]
    rows += np.arange(len(market))
    frame = panel.frame.iloc[rows].reset_index(drop=True).assign(**{unit: market})
    drawn = dataclasses.replace(panel, frame=frame, usable=panel.usable[rows], origin=None)
    return problem.encode(drawn, simulated=sample.simulated)
