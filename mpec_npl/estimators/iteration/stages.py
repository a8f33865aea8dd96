"""One iteration of a sequential estimator: choose θ given P, then update P."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Task
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.models.interface import Response
from mpec_npl.numerics.ascent import Expansion, solve_curvature
from mpec_npl.numerics.jacobian import Jacobian

# The weight, per observation, of squared departures from [ξ, 1 − ξ].
_PENALTY = 1e4
# The largest change in ln Ψ in one iteration on a Newton-type operator.
_REACH = 2.5


class Step(NamedTuple):
    """θ chosen at CCPs `ccp`, and the next CCPs, `image`."""

    theta: Array
    ccp: Array
    image: Array

    @property
    def change(self) -> float:
        """The largest change in a probability."""
        return float(np.abs(self.image - self.ccp).max())


class Stage(ABC):
    """P ↦ (θ, next P). It remembers its last θ, from which the next search starts."""

    #: Whether a safeguard acted in the last iteration.
    restrained = False

    def __init__(self, task: Task) -> None:
        self.task, self.theta = task, task.theta

    @abstractmethod
    def __call__(self, ccp: Array) -> Step:
        """One iteration."""


class PseudoStage(Stage):
    """θ maximises the likelihood of Ψ(θ, P), and the operator gives the next P."""

    def __init__(self, task: Task, operator: Operator) -> None:
        super().__init__(task)
        self._operator = operator

    def __call__(self, ccp: Array) -> Step:
        self.response = self.task.model.respond(ccp)
        self.theta = self.task.fit_response(self.response, self.theta)
        return Step(self.theta, ccp, self._operator.value(ccp, self.response.ccp(self.theta)))


def npl_jacobian(task: Task, response: Response, theta: Array) -> Jacobian:
    """The Jacobian of the sample NPL mapping φ(P) = Ψ(θ̂(P), P), at θ = θ̂(P).

    φ_P = Ψ_P + Ψ_θ H⁻¹ ∂²Q/∂θ∂P′, where Q is the pseudo-likelihood and −H its Hessian in θ. The
    cross derivative is a central difference in θ of the exact gradient in P.
    """

    def gradient_in_ccp(at: Array) -> Array:
        weights = task.model.space.pull(task.counts / np.maximum(response.ccp(at), 1e-100))
        gradient: Array = response.jacobian(at).apply_transposed(weights[None])[0]
        return gradient

    jacobian = response.jacobian(theta)
    free = np.flatnonzero(~task.box.touches(theta))
    if not len(free):
        return jacobian
    shifts = 1e-5 * np.diag(np.maximum(np.abs(theta), 1))[free]
    cross = [
        (gradient_in_ccp(theta + h) - gradient_in_ccp(theta - h)) / h.sum() / 2 for h in shifts
    ]
    curvature = response.likelihood(theta, task.counts).curvature[np.ix_(free, free)]
    return jacobian.plus(response.tangent(theta)[free], solve_curvature(curvature, np.array(cross)))


class FoldedStage(Stage):
    """θ maximises the likelihood of the q-fold operator Γ^q(θ, P), which also gives the next P.

    With `linear`, Γ^q is linearised in θ around the last estimate η (approximate q-NPL). Without
    `exact`, the operator's B stays at (η, P) (approximate RPM). `floor` is ξ.
    """

    def __init__(
        self, task: Task, operator: Operator, folds: int, *, linear: bool, exact: bool, floor: float
    ) -> None:
        super().__init__(task)
        self._operator, self._folds, self._floor = operator, folds, floor
        self._linear, self._moving = linear, exact and operator.adaptive
        self._visits = task.counts.sum(axis=1, keepdims=True) * task.model.space.available

    def __call__(self, ccp: Array) -> Step:
        space, anchor = self.task.model.space, self.theta
        self.aim(ccp)
        if self._linear:
            value, tangent = self._iterate(anchor, True)
            self.theta = self.task.maximise(
                lambda theta: self._likelihood(
                    value + space.expand((theta - anchor) @ tangent), tangent
                ),
                anchor,
            )
        else:
            self.theta = self.task.maximise(self.criterion, anchor)
        wanted = self.theta
        if self._operator.adaptive:
            self.theta = self._within_reach(anchor, wanted)
        image = self._iterate(self.theta, False)[0]
        if self._operator.adaptive:
            penalised = (self._visits * (image < self._floor)).any()
            self.restrained = bool(penalised) or self.theta is not wanted
            # A probability that overshoots to ξ would make the next Ψ_P meaningless.
            image = np.maximum(image, 0.1 * np.minimum(ccp, self._response.ccp(self.theta)))
        return Step(self.theta, ccp, self._inside(image))

    def _within_reach(self, anchor: Array, theta: Array) -> Array:
        """θ, drawn back until Ψ is near enough to Ψ(η, P) for Newton's step to make sense."""
        before = np.log(self._response.ccp(anchor) + 1e-3)
        for _ in range(60):
            if np.abs(np.log(self._response.ccp(theta) + 1e-3) - before).max() <= _REACH:
                break
            theta = (anchor + theta) / 2
        return theta

    def aim(self, ccp: Array) -> None:
        """Set the criterion up at P and the last θ."""
        self._ccp, self._response = ccp, self.task.model.respond(ccp)
        self._operator.aim(self._response, self.theta)
        self._knot = np.maximum(0.01 * np.minimum(self._response.ccp(self.theta), 0.01), 1e-100)

    def criterion(self, theta: Array) -> Expansion:
        """Σ counts · ln Γ^q(θ, P)."""
        return self._likelihood(*self._iterate(theta, True))

    def _inside(self, value: Array) -> Array:
        if self._operator.adaptive:
            return self.task.model.space.clip(value, self._floor)
        return value

    def _iterate(self, theta: Array, differentiate: bool) -> tuple[Array, Array]:
        """Γ^q(θ, P), and its derivative in θ, (K, L), carried forward through the folds."""
        model, operator = self.task.model, self._operator
        value, tangent = self._ccp, np.zeros((len(theta), model.space.dimension))
        for fold in range(self._folds):
            ccp = self._inside(value) if fold else value
            response = model.respond(ccp) if fold else self._response
            if self._moving:
                operator.follow(response, theta)
            # The tangent comes first, since Ψ then follows from the same solve.
            d_psi = response.tangent(theta) if differentiate else None
            psi = response.ccp(theta)
            value = operator.value(ccp, psi)
            if d_psi is not None:
                if fold:
                    d_psi = d_psi + response.jacobian(theta).apply(tangent)
                pushed = operator.push(ccp, psi, tangent, d_psi)
                if self._moving:
                    pushed += self._drift(theta, ccp, psi, tangent, value)
                tangent = pushed
        return value, tangent

    def _drift(self, theta: Array, ccp: Array, psi: Array, tangent: Array, value: Array) -> Array:
        """dB · (Ψ − P), by forward differences. At a fixed point it and its error vanish."""
        model, size = self.task.model, 1e-7
        rows = []
        for d_theta, d_ccp in zip(np.eye(len(theta)), model.space.expand(tangent), strict=True):
            self._operator.follow(model.respond(ccp + size * d_ccp), theta + size * d_theta)
            rows.append(model.space.pack(self._operator.value(ccp, psi) - value) / size)
        return np.array(rows)

    def _likelihood(self, value: Array, tangent: Array) -> Expansion:
        """The likelihood of values that may leave [ξ, 1 − ξ], with a Gauss–Newton curvature.

        Far below Ψ the logarithm continues as a parabola, and values below ξ are penalised
        (Kasahara and Shimotsu 2009, footnote 16). Neither is active at a fixed point.
        """
        counts, safe = self.task.counts, np.maximum(value, self._knot)
        below, short = value / safe - 1, np.minimum(value - self._floor, 0)
        penalty = _PENALTY * self._visits * (short < 0)
        total = counts * (np.log(safe) + below - below**2 / 2) - penalty * short**2 / 2
        first = counts * (1 - below) / safe - penalty * short
        change = self.task.model.space.expand(tangent).reshape(len(tangent), -1)
        curvature = (change * (counts / safe**2 + penalty).ravel()) @ change.T
        return Expansion(float(total.sum()), change @ first.ravel(), curvature)


class EfficientStage(Stage):
    """EPL (Dearing and Blevins 2025): θ maximises the likelihood of Υ(θ) = v − G_v⁻¹ G(θ, v).

    It carries the choice values v from step to step, starting from those of one NPL step. A payoff
    that is nonlinear in θ is linearised too, which leaves the limit as it is.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        response = task.model.respond(task.ccp)
        self.theta = task.fit_response(response, task.theta)
        values = response.unknowns(self.theta, updated=True)
        self._point = task.model.conditions(self.theta, values)

    def __call__(self, ccp: Array) -> Step:
        task, point = self.task, self._point
        shifts = point.solve(-np.vstack([point.residual, point.tangent()]))
        visits = task.counts.sum(axis=1, keepdims=True)

        def values(theta: Array) -> Array:
            moved: Array = point.unknowns + shifts[0] + (theta - point.theta) @ shifts[1:]
            return moved

        def likelihood(theta: Array) -> Expansion:
            trial = task.model.conditions(theta, values(theta))
            scores = trial.scores(shifts[1:]).reshape(len(theta), -1)
            information = (scores * (visits * trial.ccp).ravel()) @ scores.T
            value = float(np.vdot(task.counts, trial.log_ccp))
            return Expansion(value, scores @ task.counts.ravel(), information)

        self.theta = task.maximise(likelihood, self.theta)
        self._point = task.model.conditions(self.theta, values(self.theta))
        return Step(self.theta, point.ccp, self._point.ccp)
