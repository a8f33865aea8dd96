"""The search behind `starts="auto"`. It depends on the sample and the seed, and on no method."""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import cycle, islice

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.manifold import two_step_point
from mpec_npl.estimators.mle import MLE
from mpec_npl.estimators.restarts import warm_point
from mpec_npl.estimators.selection import block_starts, can_select
from mpec_npl.estimators.task import Task
from mpec_npl.models.equilibrium import find_equilibria
from mpec_npl.numerics.resources import OutOfTimeError, time_limit

MAX_STARTS = 10_000
# A game with up to this many free probabilities is always searched: as a whole, or by block.
_SMALL, _SMALL_BY_BLOCK = 40, 200
# Perturbations of the first stage in a search, for games of up to so many free probabilities.
_CLIMBS = {_SMALL: 20, 200: 6, 1000: 1}
# A mixture has several maxima even where the equilibrium is unique.
_SMALL_MIXTURE = 1000
_SPREADS = (0.2, 0.1, 0.3, 0.2, 0.6)
_MOST_HANDED_ON = 3
_PILOT = MLE(max_iterations=20)


def check_starts(starts: object) -> None:
    """Refuse anything but "auto" or a number of starts."""
    if not isinstance(starts, str):
        check_count("starts", starts, 1, MAX_STARTS)
    elif starts != "auto":
        raise InputError(f'starts must be "auto" or a whole number, not {starts!r}.')


def is_searched(task: Task, rejected: Iterable[bool]) -> bool:
    """Whether to search: in a small game, and in a larger one if the data reject any fit."""
    model, size = task.model, task.model.space.dimension
    if task.likelihood.latent:
        return size <= _SMALL_MIXTURE or any(rejected)
    if can_select(model):
        return size <= _SMALL_BY_BLOCK or any(rejected)
    if model.has_one_equilibrium or size > max(_CLIMBS):
        return False
    return size <= _SMALL or any(rejected)


def search(task: Task, seed: int, seconds: float | None = None) -> list[Array]:
    """Starts beside the first stage: raw frequencies, then the highest maxima that were found."""
    starts = [FirstStage(task.model, task.counts, "frequency").ccp]
    with suppress(OutOfTimeError), time_limit(seconds):
        if task.likelihood.latent:
            return _mixture_maxima(task)
        starts += block_starts(task) if can_select(task.model) else _maxima(task, starts[0], seed)
    return starts


def _mixture_maxima(task: Task) -> list[Array]:
    """The highest maxima that are climbed from other guesses at the markets' types."""
    model, maxima = task.model, list[Fit]()
    guesses = [FirstStage(model, counts, DEFAULT).ccp for counts in task.likelihood.guesses()]
    for ccp in guesses:
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            own = task.starting(ccp)
            maxima.append(_PILOT.climb(own, warm_point(own)).fit)
    maxima = [fit for fit in maxima if math.isfinite(fit.criterion or math.nan)]
    maxima.sort(key=lambda fit: (fit.status != Status.CONVERGED, -(fit.criterion or 0)))
    return _new([fit.ccp for fit in maxima], [])[:_MOST_HANDED_ON]


def _maxima(task: Task, frequencies: Array, seed: int) -> list[Array]:
    """The likelihood's highest local maxima, and the other equilibria at the best.

    They are climbed from perturbations of the first stage, which find far more than random CCPs
    do, and again from every equilibrium at the highest, since the data may come from any of them.
    """
    space, rng = task.model.space, np.random.default_rng(seed)
    count = next(climbs for size, climbs in _CLIMBS.items() if space.dimension <= size)
    maxima: list[Fit] = []

    def climb_from(starts: Iterable[Array]) -> None:
        for ccp in starts:
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                fit = _PILOT.climb(task, two_step_point(task, ccp)).fit
                maxima.extend([fit] * (fit.status == Status.CONVERGED))
                maxima.sort(key=lambda fit: -(fit.criterion or 0))

    def perturbed(spread: float) -> Array:
        noise = spread * rng.standard_normal(space.shape)
        return space.normalise(space.clip(task.ccp, 1e-4) * np.exp(noise))

    climb_from([task.ccp, frequencies, *map(perturbed, islice(cycle(_SPREADS), count))])
    if not maxima:
        return []
    equilibria = find_equilibria(task.model, maxima[0].theta, 2 + count // 3, seed)
    climb_from(_new(equilibria, [fit.ccp for fit in maxima]))
    highest = _new([fit.ccp for fit in maxima], [])[:_MOST_HANDED_ON]
    # From an equilibrium that all but rules out what was observed, an iteration only crawls.
    possible = (ccp for ccp in equilibria if ccp[task.counts > 0].min() > 1e-6)
    return [*highest, *_new(possible, highest)[: 2 * _MOST_HANDED_ON]]


def _new(ccps: Iterable[Array], known: list[Array]) -> list[Array]:
    new: list[Array] = []
    for ccp in ccps:
        if all(np.abs(ccp - other).max() > 1e-4 for other in [*known, *new]):
            new.append(ccp)
    return new
