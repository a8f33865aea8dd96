"""An equilibrium for each block.

Blocks never communicate, so at a given θ each may play any of its own equilibria:

    ℓ(θ) = Σ_b max_e ℓ_b(θ, P_be).

With B blocks of three equilibria a random start finds the best of 3ᴮ by luck alone. Here every
start is solved in all blocks at once, and each block keeps its likeliest.
"""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.mle import MLE
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
from mpec_npl.models.equilibrium import newton_by_block, random_ccps
from mpec_npl.models.interface import Model

# Noise in the frequencies shrinks the two-step θ, most where play is unstable, and at a smaller θ
# the equilibrium that was played may not exist. So these multiples of it are tried.
_MULTIPLES = (1.0, 1.5, 2.2, 3.3, 5.0, 7.5)
# The likelihood jumps where equilibria appear and vanish, so a maximum's neighbours are tried too.
_NEIGHBOURS = (0.85, 0.93, 1.08, 1.18)
# How often blocks may change their equilibrium in one climb, and how many maxima become starts.
_ROUNDS, _STARTS = 8, 3
# A search takes some fifty solutions of the model, so it is kept to this many free probabilities.
_LARGEST_MODEL = 25_000


class Selection(NamedTuple):
    """Each block's likeliest equilibrium at one θ, (N, A, S), and how many were `found`, (B,)."""

    ccp: Array
    found: Array
    loglik: float


class _Maximum(NamedTuple):
    theta: Array
    ccp: Array
    loglik: float


def can_select(model: Model) -> bool:
    """Whether the model has blocks that may have several equilibria, and is small enough."""
    space = model.space
    several = space.blocks.count > 1 and not model.has_one_equilibrium
    return several and space.dimension <= _LARGEST_MODEL


def select(task: Task, theta: Array, ccp: Array, draws: int = 4) -> Selection:
    """Solve from P, from the frequencies and from random CCPs. A block with no solution keeps P."""
    model, blocks = task.model, task.model.space.blocks
    # These are the counts. Where ℓ is no sum over blocks, a gain in this sum is still one in ℓ.
    weights = task.likelihood.at(theta, log(ccp)).weights
    best, highest = ccp, np.full(blocks.count, -np.inf)
    known: list[tuple[Array, Array]] = []
    anywhere = islice(random_ccps(model.space, np.random.default_rng(0)), draws)
    for start in (ccp, _frequencies(task), *anywhere):
        point, new = newton_by_block(model, theta, model.respond(start).unknowns(theta), 15)
        for other, solved in known:
            new &= ~solved | (blocks.max(np.abs(point.ccp - other)) > 1e-6)
        known.append((point.ccp, new))
        loglik = blocks.sum(weights * log(point.ccp))
        better = new & (loglik > highest + 1e-9)
        best = np.where(better[blocks.label], point.ccp, best)
        highest = np.where(better, loglik, highest)
    found = np.sum([new for _, new in known], axis=0)
    return Selection(best, found, task.likelihood.at(theta, log(best)).value)


def block_starts(task: Task) -> list[Array]:
    """The CCPs at maxima of ℓ over θ and every block's equilibrium, the highest first."""
    theta, maxima = task.best_theta(_frequencies(task)), list[_Maximum]()
    for multiples in (_MULTIPLES, _NEIGHBOURS):
        for multiple in multiples:
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                _alternate(task, task.box.clip(multiple * theta), maxima)
        maxima.sort(key=lambda maximum: -maximum.loglik)
        theta = maxima[0].theta if maxima else theta
    return [maximum.ccp for maximum in maxima[:_STARTS]]


def _alternate(task: Task, theta: Array, maxima: list[_Maximum]) -> None:
    """Climb in θ and select by turns, adding to `maxima`, until no block would change."""
    model, ccp = task.model, select(task, theta, task.ccp, 0).ccp
    for _ in range(_ROUNDS):
        point = model.conditions(theta, model.respond(ccp).unknowns(theta))
        fit = MLE(max_iterations=30).climb(task, point).fit
        theta, loglik = fit.theta, task.likelihood.at(fit.theta, log(fit.ccp)).value
        known = any(abs(loglik - maximum.loglik) < 1e-6 for maximum in maxima)
        if known or fit.status != Status.CONVERGED:
            return
        maxima.append(_Maximum(theta, fit.ccp, loglik))
        ccp, _, selected = select(task, theta, fit.ccp, 2)
        if selected < loglik + 1e-6:
            return


def _frequencies(task: Task) -> Array:
    """Each state's own frequencies, kept inside (0, 1) by half an observation of the start."""
    return task.model.space.normalise(task.counts + 0.5 * task.ccp)


def several_equilibria(task: Task, theta: Array, ccp: Array) -> tuple[list[str], tuple[str, ...]]:
    """The blocks in which a search finds several equilibria at an estimate, and what to warn of."""
    space, selection = task.model.space, select(task, theta, ccp, 10)
    names = [space.describe_block(block) for block in np.flatnonzero(selection.found > 1).tolist()]
    if not names:
        return [], ()
    gain = selection.loglik - task.likelihood.at(theta, log(ccp)).value
    played = "Each plays the likeliest that was found."
    if gain > 1e-4:
        played = f"Playing the likeliest in each would add {gain:.4g} to the log-likelihood."
    return names, (
        f"{len(names):,} of the {space.blocks.count:,} kinds of market have several equilibria at "
        f"this estimate, the first at {names[0]}. {played}",
    )
