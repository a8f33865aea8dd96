"""An equilibrium for each block.

Blocks never communicate, so at a given θ each may play any of its own equilibria:

    ℓ(θ) = Σ_b max_e ℓ_b(θ, P_be).

With B blocks of three equilibria a random start finds the best of 3ᴮ by luck alone. Here every
start is solved in all blocks at once, and each block keeps its likeliest.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.mle import MLE
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
from mpec_npl.models.equilibrium import newton_by_block, random_ccps

_RANDOM_STARTS, _ROUNDS = 6, 10


class Selection(NamedTuple):
    """Each block's likeliest equilibrium at one θ, (N, A, S), and how many were `found`, (B,)."""

    ccp: Array
    found: Array
    loglik: float


def select(task: Task, theta: Array, ccp: Array, starts: int = _RANDOM_STARTS) -> Selection:
    """Search from P, from the frequencies and from random CCPs. A block with none keeps P."""
    model, blocks = task.model, task.model.space.blocks
    # These are the counts; where ℓ is no sum over blocks, a gain in this sum bounds that in ℓ.
    weights = task.likelihood.at(theta, log(ccp)).weights
    best, highest = ccp, np.full(blocks.count, -np.inf)
    known: list[tuple[Array, Array]] = []
    anywhere = islice(random_ccps(model.space, np.random.default_rng(0)), starts)
    for start in (ccp, frequencies(task), *anywhere):
        point, new = newton_by_block(model, theta, model.respond(start).unknowns(theta), 20)
        for other, solved in known:
            new &= ~solved | (blocks.max(np.abs(point.ccp - other)) > 1e-6)
        known.append((point.ccp, new))
        loglik = blocks.sum(weights * log(point.ccp))
        better = new & (loglik > highest + 1e-9)
        best = np.where(better[blocks.label], point.ccp, best)
        highest = np.where(better, loglik, highest)
    found = np.sum([new for _, new in known], axis=0)
    return Selection(best, found, task.likelihood.at(theta, log(best)).value)


def frequencies(task: Task) -> Array:
    return task.model.space.normalise(task.counts + 0.5 * task.ccp)
