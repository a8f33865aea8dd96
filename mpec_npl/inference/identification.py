"""Which parameters a sample leaves open, and why."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.problem import Problem

_COLLINEAR = 1e-10
# Observed choices that carry this share of a direction's effect are fitted to within 1e-3.
_SEPARATED = 1e-6
# With this standard error, a 95% interval is as long as [0, 1).
_WEAK = 0.255

_COLLINEAR_TERMS = (
    "their effects are collinear in this sample, so the information matrix is singular. Fix or "
    "remove one of them."
)
_DISCOUNT = (
    "at another discount factor, other values of the rest fit these data just as well. Fix beta, "
    "or add a state variable that shifts future payoffs but not today's."
)


def find_unidentified(
    problem: Problem, near: Neighbourhood, tables: Iterable[Array]
) -> dict[str, str]:
    """Why each unidentified parameter is so, from tables of scores, (K, n).

    A direction in θ is flat if it moves no probability in any visited state. It separates if it
    moves only the probabilities of choices that nobody made: the likelihood then rises for ever,
    and is flat in the limit. A parameter is identified if it takes part in no such direction, or
    if a bound holds it.
    """
    task, discount = near.task, _is_discount(problem)
    seen, unit = near.likelihood.observed > 0, task.scale[:, None]
    tables = [scores * unit * ~near.idle[:, None] for scores in tables]
    idle, flat, separated = np.any([_faults(t, seen, near.free) for t in tables], axis=0)
    if (discount & ~near.free).any():
        # Where the likelihood is flat in β, a method may well stop on its bound.
        among = near.free | discount
        idle, flat, _ = np.any([_faults(t, seen, among) for t in tables], axis=0)
    if (
        flat.any()
        and (near.ccp * task.counts.sum(axis=1, keepdims=True) < 1e-6)[_possible(near)].any()
    ):
        # Far along a separating direction nothing moves any more. At the start it did.
        scores = task.scores_at_start()[0] * unit
        always_idle, always_flat, _ = _faults(scores, seen, near.free | discount)
        separated |= flat & ~always_flat
        idle, flat = idle & always_idle, flat & always_flat
    collinear = _DISCOUNT if (discount & flat & ~idle).any() else _COLLINEAR_TERMS
    explained = {
        "there is no effect on any choice in the sample. Fix or remove it.": idle,
        collinear: flat,
        f"{_never_chosen(problem, task.counts)}, so the likelihood has no maximum. "
        "Fix or bound the value, or pool the data.": separated,
    }
    reasons: dict[str, str] = {}
    for reason, involved in explained.items():
        names = [name for name in compress(problem.names, involved) if name not in reasons]
        verb = "is" if len(names) == 1 else "are"
        reasons |= dict.fromkeys(names, f"{', '.join(names)} {verb} not identified: {reason}")
    return reasons


def weak_discount(problem: Problem, near: Neighbourhood) -> list[str]:
    """A warning if the information leaves a 95% interval for β longer than its whole range."""
    discount = _is_discount(problem)
    if not discount.any():
        return []
    scores = near.equilibrium_scores * np.sqrt(near.weights) * near.task.scale[:, None]
    own, others = scores[discount][0], scores[near.free & ~discount].T
    unexplained = own - others @ np.linalg.lstsq(others, own, rcond=1e-6)[0]
    if near.task.scale[discount][0] < _WEAK * np.linalg.norm(unexplained):
        return []
    return [
        "The data say little about beta: its standard error is so large that an interval would be "
        "longer than [0, 1). Look at its profile, or fix it."
    ]


def _is_discount(problem: Problem) -> Array:
    return np.equal(problem.names, "beta") & problem.model.estimates_discount


def _possible(near: Neighbourhood) -> Array:
    possible: Array = near.model.space.available & near.task.counts.any(axis=1, keepdims=True)
    return possible


def _faults(scores: Array, seen: Array, among: Array) -> Array:
    """Which parameters move nothing, are in a flat direction, or in a separating one: (3, K).

    Only those `among` may move. The scores are in natural units, in which they are about one.
    """
    faults, scores = np.zeros((3, len(among)), dtype=bool), scores[among]
    sizes = np.linalg.norm(scores, axis=1)
    scores = scores / np.maximum(sizes, 1e-2)[:, None]
    values, vectors = np.linalg.eigh(scores @ scores.T)
    flat = values < _COLLINEAR
    basis = vectors[:, ~flat] / np.sqrt(values[~flat])
    observed = basis.T @ scores[:, seen]
    shares, directions = np.linalg.eigh(observed @ observed.T)
    separating = np.linalg.qr(basis @ directions[:, shares < _SEPARATED])[0]
    faults[:, among] = [
        sizes < 1e-7,
        np.linalg.norm(vectors[:, flat], axis=1) > 1e-3,
        np.linalg.norm(separating, axis=1) > 0.02,
    ]
    return faults


def _never_chosen(problem: Problem, counts: Array) -> str:
    space = problem.space
    missing = np.argwhere((counts.sum(axis=2) == 0) & space.available.any(axis=2))
    columns = problem.columns.actions(space.players)
    cases = [f"{columns[i]} is never {space.actions[a]:g}" for i, a in missing]
    return " and ".join(cases[:5]) or "some choices are predicted perfectly"
