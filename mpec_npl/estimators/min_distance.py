"""Asymptotic least squares (Pesendorfer and Schmidt-Dengler 2008), in K stages (Bugni and Bunting).

With frequencies p̂, and from P₀ = P̂, each stage takes

1. θ_k = argmin (p̂ − Ψ(θ, P_{k−1}))′ W (p̂ − Ψ(θ, P_{k−1})).
2. P_k = Ψ(θ_k, P_{k−1}).

The optimal W is [(I − Ψ_P) Σ (I − Ψ_P)′]⁻¹, where Σ is the variance of p̂. It is never formed. The
criterion is u′Σ⁻¹u, with

    u = (I − Ψ_P)⁻¹ [p̂ − Ψ(θ, P) − Ψ_P (p̂ − P)]

The last term vanishes where P is p̂. Elsewhere it takes out P's own error, so that every stage is
efficient from any first stage. The weights are those of the last stage's θ, and at first of the
two-step estimate. Σ is taken at its fit. Ψ_P is infinite at a frequency of 0 or 1, so if P has one,
Ψ_P is taken at the smoothed frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from scipy.special import chdtrc

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators import moments
from mpec_npl.estimators.base import Equation, Estimator, Fit, Status
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.moments import Distance, Moments
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model, Response
from mpec_npl.numerics.ascent import solve_curvature
from mpec_npl.numerics.linear import Product


@dataclass(frozen=True, kw_only=True)
class MinDistance(Estimator):
    """Minimum distance between the frequencies and Ψ (Pesendorfer and Schmidt-Dengler 2008).

    Args:
        weights: "optimal" is as efficient as the MLE, and tests the overidentifying restrictions.
            "diagonal" is Σ⁻¹, with which it has the variance of as many NPL steps. "identity"
            weighs all the states that occur alike.
        steps: The number of stages.
    """

    name: ClassVar[str] = "min-distance"
    weights: Literal["optimal", "diagonal", "identity"] = "optimal"
    steps: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("The number of steps", self.steps, 1, 10_000_000)
        if self.steps > self.max_iterations:
            raise InputError(f"For {self.steps} steps, raise max_iterations to that too.")

    @property
    def needs_first_stage(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        return moments.without_frequencies(model)

    def solve(self, task: Task) -> Fit:
        ccp, response, trace = task.ccp, task.response, list[Array]()
        theta = npl_step(task, ccp, None).theta
        for stage in range(self.steps):
            if stage:
                ccp = response.ccp(theta)
                response = task.model.respond(ccp)
            distance = self._distance(task, response, ccp, theta)
            weighed_at, theta = theta, task.maximise(distance, theta)
            trace.append(theta)
        test = _overidentification(distance, theta) if self.weights == "optimal" else None
        details = {"overidentification": test} if test else {}
        return _Stage(
            theta, ccp, Status.COMPLETED, self.steps, "", trace, details=details, last=weighed_at
        )

    def _distance(self, task: Task, response: Response, ccp: Array, theta: Array) -> Distance:
        """One stage's criterion at P, with the weights of the last θ."""
        target = moments.frequencies(task, ccp)
        weigh = self._weigh(task, response.ccp(theta))
        if self.weights != "optimal":
            return Distance(task, response, target, weigh)
        jacobian = _interior(task, response, ccp).jacobian(theta)
        target -= jacobian.apply((target - task.model.space.pack(ccp))[None])[0]
        return Distance(task, response, target, weigh, partial(jacobian.solve, tolerance=1e-9))

    def _weigh(self, task: Task, fitted: Array) -> Product:
        if self.weights != "identity":
            return moments.inverse_variance(task, fitted)
        seen = _seen(task)
        # The multiple is Σ⁻¹ for even odds, which puts the criterion on a likelihood's scale.
        return partial(np.multiply, seen * (4 * task.choices / seen.sum()))

    def equations(self, task: Task, fit: Fit, residual: float) -> Iterator[Equation]:
        assert isinstance(fit, _Stage)
        distance = self._distance(task, task.model.respond(fit.ccp), fit.ccp, fit.last)
        yield Equation("first-order condition", task.distance(distance(fit.theta), fit.theta))

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        if self.weights == "optimal":
            return near.efficient()
        matrix = self._weigh(near.task, near.ccp)(near.psi.tangent)
        return Moments(near, matrix).after_steps(self.steps)


@dataclass(frozen=True, kw_only=True)
class _Stage(Fit):
    """A fit with the θ at which its weights were taken."""

    last: Array


def _interior(task: Task, response: Response, ccp: Array) -> Response:
    """Ψ(·, P), or Ψ at the smoothed frequencies if P holds a raw frequency of zero."""
    if ccp[task.model.space.available].min() > 1e-9:
        return response
    return task.model.respond(FirstStage(task.model, task.counts, DEFAULT).ccp)


def _seen(task: Task) -> Array:
    """Which free probabilities belong to states that occur, (L,)."""
    return task.model.space.pack(np.broadcast_to(moments.visits(task) > 0, task.counts.shape))


def _overidentification(distance: Distance, theta: Array) -> dict[str, float] | None:
    """u′Σ⁻¹u, χ² with as many degrees of freedom as frequencies, less the parameters they fit."""
    task = distance.task
    products, rest = distance.products(theta), moments.beside_choices(task, theta)
    # Where moves inform θ too, the choices pull it from their own maximum, and that counts.
    statistic = products[0, 0] + rest.gradient @ solve_curvature(rest.curvature, rest.gradient)
    freedom = int(_seen(task).sum()) + moments.rank(rest.curvature)
    freedom -= moments.rank(rest.curvature + products[1:, 1:])
    if freedom < 1:
        return None
    return {"statistic": statistic, "df": freedom, "p_value": chdtrc(freedom, statistic)}
