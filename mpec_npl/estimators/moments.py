"""What the estimators that match frequencies p̂ share: their criterion and their influence.

    θ = argmin (p̂ − Ψ(θ, P))′ W (p̂ − Ψ(θ, P))

Whatever else the data say of θ, as moves do where it enters the law of motion, is added as its
log-likelihood. With optimal weights the two parts are on one scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
from mpec_npl.models.interface import Model, Response
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.linear import Product


def without_frequencies(model: Model) -> str | None:
    """Why the data's frequencies do not estimate this model's CCPs, if they do not."""
    if model.space.observed.size == model.space.size:
        return None
    return (
        "It matches the frequencies of choices in each state, and those mix the unobserved types. "
        "Use a method that has the mixture's likelihood."
    )


def visits(task: Task) -> Array:
    """How often each player chose in each state, (N, 1, S)."""
    total: Array = task.counts.sum(axis=1, keepdims=True)
    return total


def frequencies(task: Task, ccp: Array) -> Array:
    """p̂, (L,). P stands in where a state never occurs."""
    total = visits(task)
    return task.model.space.pack(np.divide(task.counts, total, out=ccp.copy(), where=total > 0))


def inverse_variance(task: Task, ccp: Array) -> Product:
    """Σ⁻¹, for the variance Σ of p̂ if choices are made by P. It is zero in unseen states."""
    space, weights = task.model.space, visits(task) / np.maximum(ccp, 1e-10)
    return lambda rows: space.pull(weights * space.expand(rows))


def beside_choices(task: Task, theta: Array) -> Expansion:
    """The log-likelihood of all but the choices, up to a constant."""
    space = task.model.space
    terms = task.likelihood.at(
        theta, task.model.prepared("ln uniform", lambda: log(space.uniform()))
    )
    direct = np.eye(len(theta)), np.broadcast_to(0.0, (len(theta), *space.shape))
    curvature = np.zeros((len(theta), len(theta))) + terms.curvature(*direct)
    return Expansion(terms.value, terms.pull(terms.observed)[0], curvature)


def rank(curvature: Array) -> int:
    """The number of directions in θ in which a criterion curves, whatever their units."""
    sizes = np.sqrt(np.abs(curvature.diagonal())) + 1e-150
    return int(np.linalg.matrix_rank(curvature / np.outer(sizes, sizes), 1e-11, hermitian=True))


def loses_parameters(task: Task, theta: Array, curvature: Array) -> bool:
    """Whether a criterion at P̂ is flat in more directions than the frequencies themselves are."""
    weigh = inverse_variance(task, task.model.space.clip(task.ccp, 1e-4))
    whole = Distance(task, task.response, frequencies(task, task.ccp), weigh)
    return rank(curvature) < rank(whole(theta).curvature)


@dataclass(frozen=True, eq=False)
class Distance:
    """θ ↦ −½ u′Wu with u = T (target − Ψ(θ, P)), plus `beside_choices`.

    `response` is Ψ(·, P), and `weigh` and `transform` multiply rows by W and by T.
    """

    task: Task
    response: Response
    target: Array
    weigh: Product
    transform: Product = np.asarray

    def __call__(self, theta: Array) -> Expansion:
        products, rest = self.products(theta), beside_choices(self.task, theta)
        return Expansion(
            rest.value - products[0, 0] / 2,
            rest.gradient + products[1:, 0],
            rest.curvature + products[1:, 1:],  # Gauss and Newton's
        )

    def products(self, theta: Array) -> Array:
        """The inner products under W of u and of −∂u/∂θ, (1 + K, 1 + K)."""
        tangent, psi = self.response.tangent(theta), self.response.ccp(theta)
        rows = self.transform(np.vstack([self.target - self.task.model.space.pack(psi), tangent]))
        products: Array = rows @ self.weigh(rows).T
        return products


@dataclass(frozen=True, eq=False)
class Moments:
    """K conditions Z (p̂ − Ψ(θ, P)) + (the scores of all but the choices) = 0, to first order.

    `matrix` is Z, (K, L). For a `Distance` it is Ψ_θ′W.
    """

    near: Neighbourhood
    matrix: Array

    @cached_property
    def instrument(self) -> Array:
        """Each observation's term in the conditions, (K, n)."""
        near, count = self.near, len(self.matrix)
        table = np.zeros((count, *near.ccp.shape))
        table[:, near.model.space.free] = self.matrix
        table -= (table * near.ccp).sum(axis=2, keepdims=True)
        total = visits(near.task)
        return near.pseudo_likelihood.scores(np.eye(count), table / np.where(total, total, np.inf))

    @cached_property
    def inverse(self) -> Array:
        """The inverse of minus the conditions' slope in θ, (K, K)."""
        return self.near.inverse(self.instrument, self.near.pseudo_scores)

    @cached_property
    def feedback(self) -> Array:
        """Minus their slope in P, Z Ψ_P: (K, L)."""
        return self.near.psi.jacobian.apply_transposed(self.matrix)

    def at_fixed_point(self) -> Array:
        """The influence where P = Ψ(θ, P), (K, n)."""
        return self.near.at_fixed_point(self.instrument)

    def after_steps(self, steps: int) -> Array:
        """The influence after so many steps from the first stage, each with P ← Ψ(θ, P).

        As in `Neighbourhood.after_steps`, the recursion runs backwards.
        """
        near, on_conditions, on_ccp = self.near, self.inverse, -self.inverse @ self.feedback
        for _ in range(steps - 1):
            earlier = on_ccp @ near.psi.tangent.T @ self.inverse
            on_ccp = near.psi.jacobian.apply_transposed(on_ccp) - earlier @ self.feedback
            on_conditions = on_conditions + earlier
        first_stage = near.of_choices(near.first_stage(on_ccp, near.ccp))
        influence: Array = on_conditions @ self.instrument + first_stage
        return influence

    def on_first_stage(self) -> Array:
        """The influence of one step in which the first stage stands in for p̂ as well."""
        near = self.near
        choices = near.first_stage(self.matrix - self.feedback, near.ccp)
        influence: Array = self.inverse @ near.pseudo_likelihood.scores(
            np.eye(len(choices)), choices
        )
        return influence
