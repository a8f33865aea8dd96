"""The sample NPL mapping φ(P) = Ψ(θ̂(P), P), where θ̂(P) maximises the pseudo-likelihood Q(θ, P)."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import pull_to_ccp
from mpec_npl.estimators.iteration.step import PsiStep
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
from mpec_npl.numerics.ascent import solve_curvature
from mpec_npl.numerics.jacobian import Jacobian


def npl_step(task: Task, ccp: Array, last: PsiStep | None, last_step: float = 1e-6) -> PsiStep:
    """θ̂(P) and φ(P). The search for θ starts where that of the `last` step ended."""
    start = last.theta if last else task.theta
    response = task.response if ccp is task.ccp else task.model.respond(ccp)
    theta = task.maximise(task.pseudo_likelihood(response, start, ccp), start, last_step)
    return PsiStep(theta, ccp, response.ccp(theta), response=response)


def quick_step(task: Task, ccp: Array, last: PsiStep | None) -> PsiStep:
    """The same, with one short Newton step in θ taken on trust.

    Its error is the square of that step, and so vanishes at a fixed point with its derivative. A
    single agent's steps converge as fast as that error falls, so they would be slowed by it.
    """
    exact = last is None or task.model.has_one_equilibrium
    return npl_step(task, ccp, last, 1e-6 if exact else 1e-2)


def npl_jacobian(task: Task, step: PsiStep) -> Jacobian:
    """φ_P = Ψ_P + Ψ_θ H⁻¹ ∂²Q/∂θ∂P′ at a step's P, where −H is Q's Hessian in θ: (L, L).

    The cross derivative is a central difference in θ of the exact gradient in P.
    """
    theta, response = step.theta, step.response
    likelihood = task.likelihood.holding(theta, step.ccp)

    def gradient_in_ccp(at: Array) -> Array:
        psi = response.ccp(at)
        terms = likelihood.at(at, log(psi))
        held, jacobian = terms.pull_held(terms.observed), response.jacobian(at)
        return pull_to_ccp(task.model, jacobian, psi, terms.weights[None], step.ccp, held).ravel()

    jacobian = response.jacobian(theta)
    free = np.flatnonzero(~task.on_bound(theta))
    if not len(free):
        return jacobian
    cross = [
        (gradient_in_ccp(theta + h) - gradient_in_ccp(theta - h)) / h.sum() / 2
        for h in 1e-5 * np.diag(task.scale)[free]
    ]
    curvature = (likelihood.expand(response, theta).curvature + task.ridge)[np.ix_(free, free)]
    return jacobian.plus(response.tangent(theta)[free], solve_curvature(curvature, np.array(cross)))
