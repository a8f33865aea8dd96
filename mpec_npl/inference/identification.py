"""Which parameters a sample leaves open, and why."""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.problem import Problem

_COLLINEAR = 1e-10
# Observed choices that carry this share of a direction's effect are fitted to within 1e-3.
_SEPARATED = 1e-6


def find_unidentified(
    problem: Problem, near: Neighbourhood, tables: Iterable[Array]
) -> dict[str, str]:
    """Why each unidentified parameter is so, from tables of scores, (K, n).

    A direction in θ is flat if it moves no probability in any visited state. It separates if it
    moves only the probabilities of choices that nobody made: the likelihood then rises for ever.
    A parameter on a bound is held by it.
    """
    reasons: dict[str, str] = {}
    candidates = list(compress(problem.names, near.free))
    for scores in tables if candidates else ():
        for involved, reason in _faults(problem, near, scores[near.free]):
            names = [name for name in compress(candidates, involved) if name not in reasons]
            verb = "is" if len(names) == 1 else "are"
            reasons |= dict.fromkeys(names, f"{', '.join(names)} {verb} not identified: {reason}")
    return reasons


def _faults(problem: Problem, near: Neighbourhood, scores: Array) -> Iterator[tuple[Array, str]]:
    counts, seen, idle = near.task.counts, near.likelihood.observed > 0, near.idle[near.free]
    sizes = np.linalg.norm(scores, axis=1)
    idle = idle | (sizes == 0)
    yield idle, "there is no effect on any choice in the sample. Fix or remove it."
    scores = scores / np.where(idle, np.inf, sizes)[:, None]
    values, vectors = np.linalg.eigh(scores @ scores.T)
    flat = values < _COLLINEAR
    yield (
        np.linalg.norm(vectors[:, flat], axis=1) > 1e-3,
        "the payoff terms are collinear in this sample, so the information matrix is singular. "
        "Fix or remove one of them.",
    )
    basis = vectors[:, ~flat] / np.sqrt(values[~flat])
    observed = basis.T @ scores[:, seen]
    shares, directions = np.linalg.eigh(observed @ observed.T)
    separating = np.linalg.qr(basis @ directions[:, shares < _SEPARATED])[0]
    yield (
        np.linalg.norm(separating, axis=1) > 0.02,
        f"{_never_chosen(problem, counts)}, so the likelihood has no maximum. "
        "Fix or bound the value, or pool the data.",
    )


def _never_chosen(problem: Problem, counts: Array) -> str:
    space = problem.space
    missing = np.argwhere((counts.sum(axis=2) == 0) & space.available.any(axis=2))
    columns = problem.columns.actions(space.players)
    cases = [f"{columns[i]} is never {space.actions[a]:g}" for i, a in missing]
    return " and ".join(cases[:5]) or "some choices are predicted perfectly"
