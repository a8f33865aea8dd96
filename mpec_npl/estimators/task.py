"""What an estimator is given."""

import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.likelihood.base import Likelihood, log
from mpec_npl.likelihood.counts import Counts
from mpec_npl.likelihood.kinds import sample_likelihood
from mpec_npl.models.interface import Conditions, Model, Response
from mpec_npl.numerics.ascent import Box, Expansion, Objective, box_step, maximise
from mpec_npl.problem import Problem

_RIDGE = 1e-11
_LARGE = 250_000
_DISCOUNTS = (0.3, 0.7, 0.95)


@dataclass(frozen=True)
class Task:
    """One estimation from one start, as `Estimator.solve` gets it.

    Attributes:
        counts: How often each player took each action in each state, (N, A, S).
        ccp: The CCPs to start from, (N, A, S).
        theta: The θ to start from, (K,).
        box: The bounds on θ, as `box.lower` and `box.upper`, (K,) each.

    Example:
        >>> import mpec_npl as mn
        >>> class TwoStep(mn.Estimator):
        ...     def solve(self, task: mn.Task) -> mn.Fit:
        ...         theta = task.best_theta(task.ccp)
        ...         return mn.Fit(theta, task.psi(theta, task.ccp), "completed", 1)
        >>> problem = mn.load("three_firm_entry")
        >>> mn.estimate(problem, problem.simulate(500, seed=1), TwoStep(), starts=1).success
        True
    """

    model: Model
    counts: Array
    box: Box
    theta: Array
    ccp: Array
    _data: Likelihood | None = field(default=None, repr=False)
    _response: list[Callable[[], Response | None]] = field(
        default_factory=lambda: [lambda: None], init=False, repr=False
    )

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of the data, or of the counts alone in a task that was given others."""
        if self._data and self._data.counts is self.counts:
            return self._data
        return Counts(self.model.space, self.counts)

    @property
    def choices(self) -> float:
        """The number of observed choices."""
        return self.likelihood.choices

    @property
    def response(self) -> Response:
        """Ψ(·, P) at the start. A large one is kept only for as long as someone holds it."""
        if (response := self._response[0]()) is None:
            response = self.model.respond(self.ccp)
            self._response[0] = (
                weakref.ref(response) if self.ccp.size > _LARGE else lambda: response
            )
        return response

    def scores_at_start(self) -> tuple[Array, Array]:
        """The pseudo-likelihood's scores (K, n), and weights (n,) under which no choice is rare."""
        space, theta, response = self.model.space, self.theta, self.response
        terms = self.likelihood.at(theta, log(space.clip(self.ccp, 1e-3)))
        changes = space.scores(response.tangent(theta), response.ccp(theta))
        return terms.scores(np.eye(len(theta)), changes), terms.expected

    @cached_property
    def scale(self) -> Array:
        """The change in each parameter that moves a typical log-probability by one, (K,).

        That is 1 / √(information of one choice) at the start; at the estimate it would be infinite
        wherever the data separate. It changes with a regressor's units as the coefficient does, so
        every tolerance and difference in θ is measured in it.
        """
        scores, weights = self.scores_at_start()
        size = np.sqrt(scores**2 @ weights / self.choices)
        return 1 / np.where(size > 1e-15 * size.max(), size, 1)

    def keep_scale(self, started: "Task") -> None:
        """Take the scale that a copy with the same start has found, which spares a solve."""
        if "scale" in vars(started) and np.array_equal(started.theta, self.theta):
            vars(self).setdefault("scale", started.scale)

    @cached_property
    def ridge(self) -> Array:
        """A slight curvature, (K, K), that is added wherever θ takes a Newton step.

        Where probabilities are all but zero or one, the likelihood is a plane. With the ridge, a
        step follows that plane if it rises, and does not run off along it if it is level.
        """
        return np.diag(_RIDGE * self.choices / self.scale**2)

    def starting(self, ccp: Array, theta: Array | None = None) -> "Task":
        """The same estimation from another start."""
        task = replace(self, ccp=ccp.copy(), theta=(self.theta if theta is None else theta).copy())
        if theta is not None:
            return task
        guide = self.likelihood.guide(task.theta, ccp)
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            if self.model.estimates_discount:
                objective = guide or task.pseudo_likelihood(task.response, task.theta, ccp)
                return replace(task, theta=task._best_over_discounts(objective))
            if guide:
                return replace(task, theta=task.maximise(guide, task.theta))
        return task

    def _best_over_discounts(self, objective: Objective) -> Array:
        """The best of its maxima with β held at its start, and at a few other values.

        Where payoffs are zero β has no effect, so a climb from there may end in any basin.
        """
        moves = np.not_equal(self.model.binding.free, "beta")

        def held(theta: Array) -> Expansion:
            value, gradient, curvature = objective(theta)
            return Expansion(value, gradient * moves, curvature * np.outer(moves, moves))

        starts = [self.theta, *(self.box.clip(np.where(moves, self.theta, b)) for b in _DISCOUNTS)]
        # Rounding keeps the user's own start where the data do not tell the values apart.
        found = (self.maximise(held, start) for start in starts)
        return max(found, key=lambda theta: round(objective(theta).value, 6))

    def psi(self, theta: Array, ccp: Array) -> Array:
        """The best responses Ψ(θ, P).

        Args:
            theta: The free parameters, (K,).
            ccp: The CCPs by which all are expected to play, (N, A, S).

        Returns:
            CCPs, (N, A, S).
        """
        return self.model.respond(ccp).ccp(theta)

    def best_theta(self, ccp: Array, start: Array | None = None) -> Array:
        """The θ in the bounds that maximises the pseudo-likelihood Σ n ln Ψ(θ, P).

        Args:
            ccp: P, (N, A, S).
            start: The θ to search from, (K,). The default is `theta`.

        Returns:
            θ, (K,).
        """
        start = self.theta if start is None else start
        return self.maximise(self.pseudo_likelihood(self.model.respond(ccp), start, ccp), start)

    def pseudo_likelihood(self, response: Response, theta: Array, ccp: Array) -> Objective:
        """Q(·, P) = ℓ(·, ln Ψ(·, P)), given Ψ(·, P) and the last θ."""
        return partial(self.likelihood.holding(theta, ccp).expand, response)

    def loglik(self, point: Conditions) -> float:
        """ℓ at a point (θ, y)."""
        return self.likelihood.at(point.theta, point.log_ccp).value

    def maximise(self, objective: Objective, start: Array, last_step: float = 1e-6) -> Array:
        """The maximum in the bounds of an objective on the scale of a log-likelihood.

        Newton's method ends with a step that moves a typical log-probability by under `last_step`.
        """
        return maximise(objective, start, self.box, last_step**2 * self.choices, self.ridge)

    def step(self, expansion: Expansion, theta: Array) -> Array:
        """Newton's step from θ, within the bounds."""
        return box_step(expansion.gradient, expansion.curvature + self.ridge, theta, self.box)

    def distance(self, expansion: Expansion, theta: Array) -> float:
        """How far θ is from a maximum: the Newton step's typical effect on a log-probability."""
        return math.sqrt(abs(expansion.gradient @ self.step(expansion, theta)) / self.choices)

    def on_bound(self, theta: Array) -> Array:
        """Which parameters lie on a bound, to the accuracy of an interior-point solver: (K,)."""
        room = np.minimum(theta - self.box.lower, self.box.upper - theta)
        touching: Array = room < (1e-6 * self.scale if np.isfinite(room).any() else 0)
        return touching


def make_task(problem: Problem, data: Sample | Likelihood, ccp: Array) -> Task:
    """The estimation from the CCPs `ccp`, for a problem that is already given its sample."""
    model = problem.model
    likelihood = sample_likelihood(model, data) if isinstance(data, Sample) else data
    start = np.array([problem.parameters[name].initial for name in problem.names])
    return Task(model, likelihood.counts, problem.box, start, ccp, likelihood)
