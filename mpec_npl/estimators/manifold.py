"""The likelihood along the equilibrium manifold {(θ, y): G(θ, y) = 0}, to second order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Estimator, Fit, Target, Task
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.ascent import Expansion, box_step

_LONGEST_STEP = 3.0


class Chart:
    """Coordinates d around a point on or near the manifold: θ + d and y + n + Z′d.

    n = −G_y⁻¹ G returns to the manifold, and Z′ = −G_y⁻¹ G_θ runs along it. `directions` stacks n
    and Z, (1 + K, n), and the matrices below are indexed likewise.
    """

    def __init__(self, task: Task, point: Conditions, tolerance: float = 1e-10) -> None:
        self.task, self.point, self._tolerance = task, point, tolerance
        self._tangent = point.tangent()
        self.directions = point.solve(-np.vstack([point.residual, self._tangent]), tolerance)
        self._scores = point.scores(self.directions).reshape(len(self.directions), -1)
        self._expected = (task.counts.sum(axis=1, keepdims=True) * point.ccp).ravel()
        self.loglik = float(np.vdot(task.counts, point.log_ccp))
        self.slope = self._scores @ task.counts.ravel()
        self.information = (self._scores * self._expected) @ self._scores.T
        if not np.isfinite(self.information).all():
            raise FloatingPointError("the information matrix is not finite")

    def expansion(self, curvature: Array) -> Expansion:
        """The quadratic model in d, for a curvature (1 + K, 1 + K)."""
        return Expansion(self.loglik, self.slope[1:] - curvature[1:, 0], curvature[1:, 1:])

    def step(self, curvature: Array) -> Array:
        """The d in the bounds that maximises the model."""
        _, gradient, reduced = self.expansion(curvature)
        return box_step(gradient, reduced, self.point.theta, self.task.box)

    def is_negligible(self, step: Array, tolerance: float) -> bool:
        """Whether a Newton step, which squares the error, is the last that is needed."""
        return bool(step @ self.information[1:, 1:] @ step < 1e-2 * tolerance * self.task.choices)

    def trusted_length(self, change: Array) -> float:
        """The share of a change in y over which a linear model of ln P can be believed."""
        weights = np.sqrt(np.minimum(100 * self.point.ccp, 1))  # rare choices may move further
        return float(
            _LONGEST_STEP / (np.abs(self.point.scores(change[None]) * weights).max() + 1e-300)
        )

    @cached_property
    def multipliers(self) -> Array:
        """λ of the scoring step's quadratic program. Unlike G_y⁻′∇ℓ, it stays bounded at a fold."""
        scoring = np.append(1, self.step(self.information))
        weights = self.task.counts.ravel() - self._expected * (scoring @ self._scores)
        accuracy = max(self._tolerance**2, 1e-11)
        multipliers = self.point.multipliers(weights.reshape(self.task.counts.shape), accuracy)
        # The adjoint gives the gradient more exactly than an iteratively solved Z does.
        self.slope[1:] = self.information[1:] @ scoring - self._tangent @ multipliers
        return multipliers

    def curvature(self) -> Array:
        """Minus the exact Hessian of the Lagrangian on the directions."""
        d_theta = np.eye(len(self.directions))[:, 1:]
        return self.point.curvature(self.task.counts, self.multipliers, d_theta, self.directions)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(Estimator):
    """An estimator that solves the first-order conditions of the constrained MLE."""

    @property
    def target(self) -> Target:
        return "mle"

    def optimality(self, task: Task, fit: Fit) -> float:
        chart = chart_at(task, fit.theta, fit.ccp)
        return task.distance(chart.expansion(chart.information), fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return near.efficient()


def chart_at(task: Task, theta: Array, ccp: Array) -> Chart:
    """The chart around (θ, P)."""
    return Chart(task, task.model.conditions(theta, task.model.respond(ccp).unknowns(theta)), 1e-8)


def two_step_point(task: Task, ccp: Array) -> Conditions:
    """The two-step estimate at P, with the unknowns that stand for P."""
    response = task.model.respond(ccp)
    theta = task.fit_response(response, task.theta)
    return task.model.conditions(theta, response.unknowns(theta))
