"""The likelihood along the equilibrium manifold {(θ, y): G(θ, y) = 0}, to second order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Estimator, Fit, Target
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.ascent import Expansion, is_concave

_LONGEST_STEP = 3.0
_ROUNDING = 1e-12


class NewtonStep(NamedTuple):
    """A step d (K,), with the slope (1 + K,) and multipliers λ (n,) that it rests on.

    `concave` is false where the information stood in for the exact second derivatives.
    """

    step: Array
    slope: Array
    multipliers: Array
    concave: bool


class Chart:
    """Coordinates d around a point on or near the manifold: θ + d and y + n + Z′d.

    n = −G_y⁻¹ G returns to the manifold, and Z′ = −G_y⁻¹ G_θ runs along it. `directions` stacks n
    and Z, (1 + K, n), and the matrices below are indexed likewise.
    """

    def __init__(self, task: Task, point: Conditions, tolerance: float = 1e-10) -> None:
        self.task, self.point, self._tolerance = task, point, tolerance
        self._tangent = point.tangent()
        # A residual that is mere rounding would be the dearest direction, having no warm start.
        residual = point.residual * (np.abs(point.residual).max() > _ROUNDING)
        self.directions = point.solve(-np.vstack([residual, self._tangent]), tolerance)
        self._moves = np.eye(len(self.directions))[:, 1:], point.scores(self.directions)
        self._terms = terms = task.likelihood.at(point.theta, point.log_ccp)
        self._scores = terms.scores(*self._moves)
        self.loglik, self.slope = terms.value, self._scores @ terms.observed
        self.information = (self._scores * terms.expected) @ self._scores.T
        if not np.isfinite(self.information).all():
            raise FloatingPointError("the information matrix is not finite")

    def scoring(self) -> Expansion:
        """The quadratic model in d that has the information for its curvature."""
        return self._model(self.slope, self.information)

    def step(self, model: Expansion) -> Array:
        """The d in the bounds that maximises a quadratic model."""
        return self.task.step(model, self.point.theta)

    def newton_step(self) -> NewtonStep:
        """The step on the exact Hessian of the Lagrangian, or on the information if not concave."""
        terms, scoring = self._terms, np.append(1, self.step(self.scoring()))
        # λ is that of the scoring step's quadratic program. Unlike G_y⁻′∇ℓ it is finite at a fold.
        direct, weights = terms.pull(terms.observed - terms.expected * (scoring @ self._scores))
        multipliers = self.point.multipliers(weights, max(self._tolerance**2, 1e-11))
        # The adjoint gives the gradient more exactly than an iteratively solved Z does.
        gradient = self.information[1:] @ scoring + direct - self._tangent @ multipliers
        slope = np.append(self.slope[0], gradient)
        curvature = self.point.curvature(
            terms.weights, multipliers, self._moves[0], self.directions
        ) + terms.curvature(*self._moves)
        concave = is_concave(curvature[1:, 1:])
        step = self.step(self._model(slope, curvature if concave else self.information))
        return NewtonStep(step, slope, multipliers, concave)

    def _model(self, slope: Array, curvature: Array) -> Expansion:
        return Expansion(self.loglik, slope[1:] - curvature[1:, 0], curvature[1:, 1:])

    def is_negligible(self, step: Array, tolerance: float) -> bool:
        """Whether a Newton step, which squares the error, is the last that is needed."""
        size = step @ (self.information[1:, 1:] + self.task.ridge) @ step
        return bool(size < 1e-2 * tolerance * self.task.choices)

    def trusted_length(self, change: Array) -> float:
        """The share of a change in y over which a linear model of ln P can be believed."""
        return float(self.trusted_lengths(change).min())

    def trusted_lengths(self, change: Array) -> Array:
        """The same for each block, (B,)."""
        weights = np.sqrt(np.minimum(100 * self.point.ccp, 1))  # rare choices may move further
        moves = np.abs(self.point.scores(change[None]) * weights)
        return _LONGEST_STEP / (self.task.model.space.blocks.max(moves) + 1e-300)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(Estimator):
    """An estimator that solves the first-order conditions of the constrained MLE."""

    @property
    def target(self) -> Target:
        return "mle"

    def optimality(self, task: Task, fit: Fit) -> float:
        return task.distance(chart_at(task, fit.theta, fit.ccp).scoring(), fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return near.efficient()


def chart_at(task: Task, theta: Array, ccp: Array) -> Chart:
    """The chart around (θ, P)."""
    return Chart(task, task.model.conditions(theta, task.model.respond(ccp).unknowns(theta)), 1e-8)


def two_step_point(task: Task, ccp: Array) -> Conditions:
    """The two-step estimate at P, with the unknowns that stand for P."""
    step = npl_step(task, ccp, None)
    return task.model.conditions(step.theta, step.response.unknowns(step.theta))
