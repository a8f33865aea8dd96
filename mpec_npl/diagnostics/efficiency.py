"""The asymptotic variances of several estimators at one equilibrium."""

import math

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.stability import ALL_EIGENVALUES
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.loop import IteratedFit
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.npl_lambda import Relaxation
from mpec_npl.estimators.rpm import RPM, Projection
from mpec_npl.estimators.task import make_task
from mpec_npl.inference.identification import find_unidentified
from mpec_npl.likelihood.kinds import population_likelihood
from mpec_npl.problem import Problem

_METHODS = ("pml", "npl", "rpm", "q-npl", "mle")


def neighbourhood(
    problem: Problem, theta: Array, ccp: Array, sample: Sample | None = None
) -> Neighbourhood:
    """The model around (θ, P), for a sample or else one observation, with raw frequencies as P̂."""
    task = make_task(problem, sample or population_likelihood(problem.model, theta, ccp), ccp)

    def through_frequencies(weights: Array, ccp: Array) -> Array:
        """Each choice's effect on weights′ P̂. It is NaN where θ needs a state that never occurs."""
        unseen = problem.space.pack(ccp * task.counts.sum(axis=1, keepdims=True)) == 0
        needed = np.abs(weights) > 1e-8 * np.abs(weights).max(axis=1, keepdims=True)
        weights = np.where((needed & unseen).any(axis=1, keepdims=True), np.nan, weights)
        return FirstStage(task.model, task.counts, "frequency").influence(weights, ccp)

    return Neighbourhood(task, theta, ccp, through_frequencies)


def unidentified(problem: Problem, near: Neighbourhood) -> dict[str, str]:
    """The reason for each parameter that the likelihood or the pseudo-likelihood leaves open."""
    return find_unidentified(problem, near, [near.equilibrium_scores, near.pseudo_scores])


def asymptotic_covariance(near: Neighbourhood, method: str, alpha: float = 1.0) -> Array:
    """(K, K) for `pml` or for a method that has converged. `alpha` is Λ's weight, if it has one."""
    operator: Operator = Relaxation(near.model.space, alpha)
    if method == "rpm":
        operator = Projection.of(near.model.space, near.psi.jacobian, RPM.delta)
    status = Status.COMPLETED if method == "pml" else Status.CONVERGED
    fit = IteratedFit(near.theta, near.ccp, status, 1, operator=operator)
    influence = registry.method(method).influence(near, fit)
    assert influence is not None
    return near.moment(influence, influence)


def standard_deviations(
    problem: Problem, near: Neighbourhood, alpha: float, notes: list[str]
) -> dict[str, Array]:
    """Each method's asymptotic standard deviations, (K,). `notes` is told what is left out."""
    left_out = {}
    if problem.space.dimension > ALL_EIGENVALUES:
        left_out["rpm"] = "at this size its dense Schur decomposition costs too much"
    if math.isnan(alpha):
        left_out["q-npl"] = "it needs alpha"
    if near.task.likelihood.latent:
        left_out["pml"] = "frequencies mix the unobserved types"
    try:
        reasons = unidentified(problem, near)
        covariances = {
            method: asymptotic_covariance(near, method, alpha)
            for method in _METHODS
            if method not in left_out
        }
    except (FloatingPointError, np.linalg.LinAlgError):
        notes.append("There are no standard deviations: I − Ψ_P is singular.")
        return {}
    if np.isnan(covariances.get("pml", 0.0)).any():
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
