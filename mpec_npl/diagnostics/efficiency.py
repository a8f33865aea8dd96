"""The asymptotic variances of several estimators at one equilibrium."""

import math
from functools import partial

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.diagnostics.stability import ALL_EIGENVALUES
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.inference import variance
from mpec_npl.inference.identification import find_unidentified
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.problem import Problem

# An effect of a first-stage probability on θ that is below this is rounding error.
_NO_EFFECT = 1e-8
_METHODS = ("pml", "npl", "rpm", "q-npl", "mle")


def neighbourhood(problem: Problem, theta: Array, ccp: Array, visits: Array) -> Neighbourhood:
    """The model around (θ, P), for a sample with `visits` (S,) and a frequency first stage."""
    weights = variance.choice_weights("expected", visits[None, None], ccp)
    first_stage = partial(_through_frequencies, problem.space, visits)
    return Neighbourhood(
        problem.model, theta, ccp, weights, ~problem.box.touches(theta), first_stage
    )


def _through_frequencies(space: ChoiceSpace, visits: Array, weights: Array, ccp: Array) -> Array:
    """Each choice's effect on weights′ P̂. It is NaN where θ needs a state that is never seen."""
    table = np.zeros((len(weights), *space.shape))
    table[:, space.free] = weights
    effect = np.where(np.abs(table) > _NO_EFFECT, table / np.where(visits > 0, visits, np.nan), 0)
    centred: Array = effect - (effect * ccp).sum(axis=2, keepdims=True)
    return centred


def unidentified(problem: Problem, near: Neighbourhood, counts: Array) -> dict[str, str]:
    """The reason for each parameter that the likelihood or the pseudo-likelihood leaves open."""
    tables = [near.equilibrium_scores, near.scores(near.psi.tangent)]
    return find_unidentified(problem, counts, tables)


def asymptotic_covariance(near: Neighbourhood, method: str, alpha: float = 1.0) -> Array:
    """(K, K) for `pml` or for a method that has converged. `alpha` is Λ's weight, if it has one."""
    status = Status.COMPLETED if method == "pml" else Status.CONVERGED
    fit = Fit(near.theta, near.ccp, status, 1, details={"alpha": alpha, "subspace": None})
    influence = registry.method(method).influence(near, fit)
    assert influence is not None
    return near.moment(influence, influence)


def standard_deviations(
    problem: Problem, near: Neighbourhood, counts: Array, alpha: float, notes: list[str]
) -> dict[str, Array]:
    """Each method's asymptotic standard deviations, (K,). `notes` is told what is left out."""
    left_out = {}
    if problem.space.dimension > ALL_EIGENVALUES:
        left_out["rpm"] = "at this size its dense Schur decomposition costs too much"
    if math.isnan(alpha):
        left_out["q-npl"] = "it needs alpha"
    try:
        reasons = unidentified(problem, near, counts)
        covariances = {
            method: asymptotic_covariance(near, method, alpha)
            for method in _METHODS
            if method not in left_out
        }
    except (FloatingPointError, np.linalg.LinAlgError):
        notes.append("There are no standard deviations: I − Ψ_P is singular.")
        return {}
    if np.isnan(covariances["pml"]).any():
        left_out["pml"] = "it needs the frequencies of states that never occur"
    notes += [f"{method} has no standard deviations: {why}." for method, why in left_out.items()]
    notes += dict.fromkeys(reasons.values())
    notes += [
        f"{name} is on a bound, where no standard deviation holds."
        for name, free in zip(problem.names, near.free, strict=True)
        if not free
    ]
    kept = near.free & [name not in reasons for name in problem.names]
    return {
        method: np.where(kept, np.sqrt(matrix.diagonal()), np.nan)
        for method, matrix in covariances.items()
        if method not in left_out
    }
