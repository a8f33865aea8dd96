"""The chance that a sample's NPL mapping is stable (Aguirregabiria and Marcoux 2019, Lemma 3).

    Pr(ρ̂ < 1) = Φ((1 − ρ) / sd(ρ̂))

The delta method gives sd(ρ̂). Let λ be the dominant eigenvalue of φ_P, with right and left
eigenvectors v and u, u′v = 1. A further observation o changes φ itself and moves the fixed point:

    dλ = u′ (∂φ_P/∂n_o + ∂φ_P/∂P · (I − φ_P)⁻¹ ∂φ/∂n_o) v.

Both second derivatives are central differences along v of exact first ones.
"""

import math

import numpy as np
from scipy import linalg, special
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from mpec_npl.arrays import Array
from mpec_npl.estimators.iteration.npl_mapping import npl_jacobian, npl_step
from mpec_npl.estimators.iteration.step import PsiStep
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import Contributions, log
from mpec_npl.numerics.ascent import solve_curvature
from mpec_npl.numerics.jacobian import DIRECT_EIGENVALUES, Jacobian
from mpec_npl.numerics.linear import Product

# No probability moves by more than this share of itself in a difference.
_STEP = 1e-3
# A radius below this is rounding error, as for a single agent.
_ZERO = 1e-6


def chance_of_stability(radius: float, deviation: float) -> float:
    """Pr(ρ̂ < 1), for a radius with this standard deviation."""
    return float(special.ndtr((1 - radius) / deviation) if deviation else radius < 1)


def radius_deviation(task: Task, theta: Array, ccp: Array) -> float:
    """sd(ρ̂) at the NPL fixed point (θ, P) of the task's data; NaN if it cannot be found."""
    if task.model.has_one_equilibrium and not task.likelihood.latent:
        return 0.0
    try:
        step = npl_step(task, ccp, PsiStep(theta, ccp, ccp, response=task.response))
        return math.sqrt(_terms(task, step).variance(radius_influence(task, step)))
    except (FloatingPointError, np.linalg.LinAlgError, ArpackError):
        return math.nan


def radius_influence(task: Task, step: PsiStep) -> Array:
    """Each observation's effect on the radius at the fixed point `step`, (n,)."""
    space, jacobian = task.model.space, npl_jacobian(task, step)
    value, right, left = _dominant(jacobian)
    effects, on_ccp = np.zeros(len(_terms(task, step).observed)), np.zeros(jacobian.size)
    if abs(value) < _ZERO:
        return effects
    left = left * value.conjugate() / abs(value)  # since d|λ| = Re(λ̄ dλ) / |λ|
    for u, v in [(left.real, right.real), (-left.imag, right.imag)][: 1 + bool(value.imag)]:
        change = space.expand(v)
        length = _STEP / np.abs(change / np.maximum(step.ccp, 1e-12)).max()
        for signed in (length, -length):
            near = npl_step(task, step.ccp + signed * change, step)
            effects += _through_theta(task, near, u) / (2 * signed)
            on_ccp += npl_jacobian(task, near).apply_transposed(u[None])[0] / (2 * signed)
    on_mapping = jacobian.solve(on_ccp[None], transposed=True, tolerance=1e-6)[0]
    effects += _through_theta(task, step, on_mapping)
    return effects


def _terms(task: Task, step: PsiStep) -> Contributions:
    return task.likelihood.holding(step.theta, step.ccp).at(step.theta, log(step.image))


def _through_theta(task: Task, step: PsiStep, weights: Array) -> Array:
    """∂(weights′φ) / ∂n = weights′ Ψ_θ H⁻¹ s, with the pseudo-scores s: (L,) to (n,)."""
    theta, response, free = step.theta, step.response, ~task.on_bound(step.theta)
    tangent = response.tangent(theta)[free]
    curvature = task.pseudo_likelihood(response, theta, step.ccp)(theta).curvature + task.ridge
    changes = task.model.space.scores(tangent, step.image)
    scores = _terms(task, step).scores(np.eye(len(theta))[free], changes)
    effects: Array = weights @ tangent.T @ solve_curvature(curvature[np.ix_(free, free)], scores)
    return effects


def _dominant(jacobian: Jacobian) -> tuple[complex, Array, Array]:
    """λ, v and u."""
    if jacobian.size <= DIRECT_EIGENVALUES:
        values, lefts, rights = linalg.eig(jacobian.matrix(), left=True)
        k = np.abs(values).argmax()
        value, right, left = values[k], rights[:, k], lefts[:, k].conj()
    else:
        values, rights = _outermost(jacobian.apply, jacobian.size)
        others, lefts = _outermost(jacobian.apply_transposed, jacobian.size)
        k = np.abs(values).argmax()
        value, right, left = values[k], rights[:, k], lefts[:, np.abs(others - values[k]).argmin()]
    return complex(value), right, left / (left @ right)


def _outermost(product: Product, size: int) -> tuple[Array, Array]:
    operator = LinearOperator((size, size), lambda x: product(x.reshape(1, -1))[0], dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    values, vectors = eigs(operator, 3, v0=start, ncv=40, maxiter=50, tol=1e-6)
    return values, vectors
