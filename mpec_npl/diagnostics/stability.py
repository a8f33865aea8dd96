"""Whether iterations converge near a fixed point: spectral radii of Ψ, Λ and the NPL mapping."""

import math
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.estimation.result import Result
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.npl_mapping import npl_jacobian, npl_step
from mpec_npl.estimators.iteration.step import PsiStep
from mpec_npl.estimators.npl_lambda import best_alpha
from mpec_npl.estimators.task import Task, make_task
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem

# Up to this many probabilities, every eigenvalue is computed.
ALL_EIGENVALUES = 1000


class Spectrum(NamedTuple):
    """The figures of Kasahara and Shimotsu's (2012) Table I, and the eigenvalues behind them.

    For a large model `psi` and `npl` hold only the outermost eigenvalues. What the eigenvalue
    solver could not find is NaN, or empty.
    """

    alpha: float
    rho_psi: float
    rho_lambda: float
    rho_npl: float
    rho_npl_lambda: float
    psi: Array
    npl: Array


def spectrum(near: Neighbourhood) -> Spectrum:
    """The radii of Ψ_P and M Ψ_P, and of each relaxed by the α that is best for Ψ."""
    psi = _eigenvalues(near.psi.jacobian, None)
    alpha = _alpha(psi) if len(psi) else math.nan
    npl = _eigenvalues(population_jacobian(near), alpha)
    rho_psi, rho_lambda, rho_npl, rho_npl_lambda = (
        float(np.abs(weight * values + 1 - weight).max()) if len(values) else math.nan
        for values in (psi, npl)
        for weight in (1.0, alpha)
    )
    return Spectrum(alpha, rho_psi, rho_lambda, rho_npl, rho_npl_lambda, psi, npl)


def _alpha(eigenvalues: Array) -> float:
    """`best_alpha` for eigenvalues that are already at hand."""
    return best_alpha(eigenvalues.real.min(), eigenvalues.real.max())


def _eigenvalues(jacobian: Jacobian, alpha: float | None) -> Array:
    """The largest first: all of them, or enough for the radii with α, or with the best α."""

    def wanted(values: Array) -> list[int]:
        weight = _alpha(values) if alpha is None else alpha
        sizes = np.abs(values), np.abs(weight * values + 1 - weight), values.real, -values.real
        return [int(size.argmax()) for size in sizes]

    try:
        if jacobian.size <= ALL_EIGENVALUES:
            values = jacobian.eigenvalues()
        else:
            values = jacobian.eigenvalues(wanted)
    except np.linalg.LinAlgError:
        return np.empty(0, dtype=complex)
    return values[np.argsort(-np.abs(values), kind="stable")].astype(complex)


def population_jacobian(near: Neighbourhood) -> Jacobian:
    """M Ψ_P, the Jacobian of the population NPL mapping (Kasahara and Shimotsu 2012, §2).

    M = I − Ψ_θ (Ψ_θ′ Δ Ψ_θ)⁻¹ Ψ_θ′ Δ removes what a change in θ can offset. Δ weighs each
    probability by its state's frequency over its own size.
    """
    scores, feedback = near.feedback(near.psi)
    return near.psi.jacobian.plus(near.psi.tangent, -near.inverse(scores, scores) @ feedback)


def npl_radius(task: Task, theta: Array, ccp: Array) -> float:
    """The spectral radius of the sample NPL mapping at P, whose θ̂(P) is sought from θ, or NaN."""
    try:
        last = PsiStep(theta, ccp, ccp, response=task.response)
        return npl_jacobian(task, npl_step(task, ccp, last)).radius()
    except (FloatingPointError, np.linalg.LinAlgError):
        return math.nan


def sample_radius(problem: Problem, sample: Sample, result: Result) -> float:
    """The spectral radius of the sample NPL mapping at an NPL estimate; NaN if there is none.

    Plain NPL converges to the estimate from nearby if it is below one, and leaves it if above.
    """
    theta = np.array(list(result.theta.values()))
    if not (np.isfinite(theta).all() and np.isfinite(result.ccp).all()):
        return math.nan
    with computing(problem.space.size):
        return npl_radius(make_task(problem.given(sample), sample, result.ccp), theta, result.ccp)
