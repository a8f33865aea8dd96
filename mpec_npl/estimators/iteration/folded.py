"""The likelihood of a q-fold operator Γ^q(θ, P), for RPM, q-NPL and the two-stage estimator."""

from dataclasses import dataclass

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Fit, Status, Target
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.loop import Sequential, last_operator
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Response
from mpec_npl.numerics.ascent import Expansion

# The weight, per observation, of squared departures from [ξ, 1 − ξ].
_PENALTY = 1e4
# The largest change in ln Ψ in one iteration on a Newton-type operator.
_REACH = 2.5


@dataclass(frozen=True, kw_only=True)
class Folded(Sequential):
    """An estimator whose θ maximises the likelihood of another operator than Ψ."""

    max_iterations: int = 200
    exact: bool = False
    xi: float = 1e-10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.xi < 0.01:
            raise InputError(f"xi must lie between 0 and 0.01, not {self.xi}.")

    @property
    def target(self) -> Target:
        return None

    @property
    def folds(self) -> int:
        """q, the number of times that the operator is applied."""
        return 1

    def optimality(self, task: Task, fit: Fit) -> float:
        response = task.model.respond(fit.ccp)
        operator = last_operator(fit).at(response, fit.theta)
        criterion = Criterion(self, task, operator, response, fit.theta, fit.ccp)
        return task.distance(criterion(fit.theta), fit.theta)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        folded = last_operator(fit).at(near.response, near.theta).linearise(near.psi, self.folds)
        if fit.status == Status.CONVERGED:
            return near.at_fixed_point(near.scores(folded.tangent))
        return near.after_steps([(near.psi, near.psi), *[(folded, folded)] * fit.iterations])


class Criterion:
    """θ ↦ ℓ(θ, ln Γ^q(θ, P)) in one iteration, which starts from θ = η (`anchor`).

    The operator has the B of (η, P). If the method is `exact`, B moves with every trial θ.
    """

    def __init__(
        self,
        method: Folded,
        task: Task,
        operator: Operator,
        response: Response,
        anchor: Array,
        ccp: Array,
    ) -> None:
        self._task, self._operator, self._response = task, operator, response
        self._anchor, self._ccp, self._psi = anchor, ccp, response.ccp(anchor)
        self._folds, self._floor = method.folds, method.xi
        self._moving = method.exact and operator.adaptive
        self._visits = task.counts.sum(axis=1, keepdims=True) * task.model.space.available
        self._knot = np.maximum(0.01 * np.minimum(self._psi, 0.01), 1e-100)

    def __call__(self, theta: Array) -> Expansion:
        return self._likelihood(theta, *self._iterate(theta, True))

    def maximum(self) -> Array:
        """The θ that maximises it."""
        return self._task.maximise(self, self._anchor)

    def linearised_maximum(self) -> Array:
        """The θ that maximises it with Γ^q linearised in θ around η."""
        anchor, space = self._anchor, self._task.model.space
        value, tangent = self._iterate(anchor, True)
        return self._task.maximise(
            lambda theta: self._likelihood(
                theta, value + space.expand((theta - anchor) @ tangent), tangent
            ),
            anchor,
        )

    def update(self, wanted: Array) -> Step:
        """The step to Γ^q(θ, P), with the safeguards that a Newton-type operator needs."""
        if not self._operator.adaptive:
            return Step(wanted, self._ccp, self._iterate(wanted, False)[0], self._operator)
        theta = self._within_reach(wanted)
        image = self._iterate(theta, False)[0]
        restrained = bool((self._visits * (image < self._floor)).any()) or theta is not wanted
        # A probability that overshoots to ξ would make the next Ψ_P meaningless.
        image = np.maximum(image, 0.1 * np.minimum(self._ccp, self._response.ccp(theta)))
        return Step(theta, self._ccp, self._inside(image), self._operator, restrained)

    def _within_reach(self, theta: Array) -> Array:
        """θ, drawn back until Ψ is near enough to Ψ(η, P) for Newton's step to make sense."""
        before = np.log(self._psi + 1e-3)
        for _ in range(60):
            if np.abs(np.log(self._response.ccp(theta) + 1e-3) - before).max() <= _REACH:
                break
            theta = (self._anchor + theta) / 2
        return theta

    def _inside(self, value: Array) -> Array:
        if self._operator.adaptive:
            return self._task.model.space.clip(value, self._floor)
        return value

    def _iterate(self, theta: Array, differentiate: bool) -> tuple[Array, Array]:
        """Γ^q(θ, P), and its derivative in θ, (K, L), carried forward through the folds."""
        model, operator = self._task.model, self._operator
        value, tangent = self._ccp, np.zeros((len(theta), model.space.dimension))
        for fold in range(self._folds):
            ccp = self._inside(value) if fold else value
            response = model.respond(ccp) if fold else self._response
            if self._moving:
                operator = operator.at(response, theta)
            # The tangent comes first, since Ψ then follows from the same solve.
            d_psi = response.tangent(theta) if differentiate else None
            psi = response.ccp(theta)
            value = operator.value(ccp, psi)
            if d_psi is not None:
                if fold:
                    d_psi = d_psi + response.jacobian(theta).apply(tangent)
                pushed = operator.push(ccp, psi, tangent, d_psi)
                if self._moving:
                    pushed += self._drift(operator, theta, ccp, psi, tangent, value)
                tangent = pushed
        return value, tangent

    def _drift(
        self, operator: Operator, theta: Array, ccp: Array, psi: Array, tangent: Array, value: Array
    ) -> Array:
        """dB · (Ψ − P), by forward differences. At a fixed point it and its error vanish."""
        model, steps = self._task.model, 1e-7 * self._task.scale
        shifts, first = np.diag(steps), ccp is self._ccp
        moved = (
            operator.at(self._response if first else model.respond(ccp + d_ccp), theta + shift)
            for shift, d_ccp in zip(shifts, model.space.expand(shifts @ tangent), strict=True)
        )
        return np.divide(operator.differences(moved, ccp, psi, value), steps[:, None])

    def _likelihood(self, theta: Array, value: Array, tangent: Array) -> Expansion:
        """The likelihood of values that may leave [ξ, 1 − ξ], with a Gauss–Newton curvature.

        Far below Ψ the logarithm continues as a parabola, and values below ξ are penalised
        (Kasahara and Shimotsu 2009, footnote 16). Neither is active at a fixed point.
        """
        safe, change = np.maximum(value, self._knot), self._task.model.space.expand(tangent)
        below, short = value / safe - 1, np.minimum(value - self._floor, 0).ravel()
        terms = self._task.likelihood.at(theta, np.log(safe) + below - below**2 / 2)
        identity, d_log = np.eye(len(theta)), change / safe
        scores = terms.scores(identity, d_log)
        gradient = terms.scores(identity, d_log * (1 - below)) @ terms.observed
        outside = np.flatnonzero(short)
        penalty, short = _PENALTY * self._visits.take(outside), short[outside]
        change = change.reshape(len(theta), -1)[:, outside]
        return Expansion(
            terms.value - float(penalty @ short**2) / 2,
            gradient - change @ (penalty * short),
            (scores * terms.observed) @ scores.T + (change * penalty) @ change.T,
        )
