"""Whether iterations converge near a fixed point: the spectral radii of Ψ, Λ and the NPL mapping."""

import math

import numpy as np

from mpec_npl.analysis.estimation import make_task
from mpec_npl.analysis.result import Result
from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.sequential.stages import npl_jacobian
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem


def population_jacobian(near: Neighbourhood) -> Jacobian:
    """M Ψ_P, the Jacobian of the population NPL mapping (Kasahara and Shimotsu 2012, §2).

    M = I − Ψ_θ (Ψ_θ′ Δ Ψ_θ)⁻¹ Ψ_θ′ Δ removes what a change in θ can offset. Δ weighs each
    probability by its state's frequency over its own size.
    """
    tangent, jacobian = near.psi
    scores = near.scores(tangent)
    weighted = near.model.space.pull(near.weights * scores / np.maximum(near.ccp, 1e-150))
    feedback = near.inverse(scores, scores) @ jacobian.apply_transposed(weighted)
    return jacobian.plus(tangent, -feedback)


def sample_jacobian(problem: Problem, sample: Sample, theta: Array, ccp: Array) -> Jacobian:
    """The Jacobian of the sample NPL mapping at P, whose θ̂(P) is sought from θ."""
    task = make_task(problem.given(sample), sample, ccp)
    response = task.model.respond(ccp)
    return npl_jacobian(task, response, task.fit_response(response, theta))


def sample_radius(problem: Problem, sample: Sample, result: Result) -> float:
    """The spectral radius of the sample NPL mapping at an NPL estimate; NaN if there is none.

    Plain NPL converges to the estimate from nearby if it is below one, and leaves it if above.
    """
    theta = np.array(list(result.theta.values()))
    if not (np.isfinite(theta).all() and np.isfinite(result.ccp).all()):
        return math.nan
    with computing(problem.space.size):
        try:
            return sample_jacobian(problem, sample, theta, result.ccp).radius()
        except (FloatingPointError, np.linalg.LinAlgError):
            return math.nan
