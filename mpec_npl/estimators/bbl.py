"""The inequality estimator of Bajari, Benkard and Levin (2007, §4.2).

In an equilibrium no player gains by another policy σ′ while its rivals keep to P̂.

1. Draw triples (i, x, σ′), where σ′ adds N(0, s²) to the log-odds of P̂_i in every state.
2. For each, compute the loss g(θ) = V_i(x; P̂, θ) − V_i(x; σ′, P̂_−i, θ).
3. θ = argmin Σ min{g(θ), 0}².

Parameters of the law of motion come first, from the moves alone. Each g is slack by a term in s²,
so a fixed s leaves a set of θ that violate nothing. By default s shrinks as the sample grows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count, check_seed
from mpec_npl.estimators import moments
from mpec_npl.estimators.base import Equation, Estimator, Fit, Status
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.task import Task
from mpec_npl.models.deviations import Simulation
from mpec_npl.models.interface import Model
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.resources import check_time

# Deviations are valued in batches of about this many probabilities.
_BATCH = 250_000
_SET = (
    'No inequality is violated on a set of θ, whose extent is in details["set"]. The estimate is '
    "{}. A smaller spread or more inequalities narrow the set."
)
_TOO_FEW = (
    "The inequalities do not identify every parameter. Draw more of them; and if θ enters the law "
    "of motion, the data must show its moves."
)


@dataclass(frozen=True, kw_only=True)
class BBL(Estimator):
    """The inequalities of Bajari, Benkard and Levin (2007): no deviation from P̂ may pay.

    Args:
        inequalities: How many to draw, at the least. Their states are drawn from the sample's.
        spread: s, the standard deviation of the noise in a deviation's log-odds, or in its value
            differences with probit shocks. The default is 1 / √observations.
        seed: The seed of the deviations and of any paths.
        paths: Simulate so many paths forward for each inequality. By default values are exact.
        periods: The length of a path. By default it lasts until β^t is below 0.001.
    """

    name: ClassVar[str] = "bbl"
    inequalities: int = 2000
    spread: float | None = None
    seed: int = 0
    paths: int | None = None
    periods: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("inequalities", self.inequalities, 1, 10_000_000)
        check_seed(self.seed)
        if self.spread is not None and not 1e-6 <= self.spread <= 10:
            raise InputError(f"spread must lie between 1e-6 and 10, not {self.spread}.")
        for name, value in (("paths", self.paths), ("periods", self.periods)):
            if value is not None:
                check_count(name, value, 1, 1_000_000)
        if self.periods and not self.paths:
            raise InputError("periods is the length of a simulated path. Set paths too.")

    @property
    def needs_first_stage(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        if reason := moments.without_frequencies(model):
            return reason
        if model.has_deviations:
            return None
        return "BBL compares the present values of policies, so it needs a Game whose β is held."

    def memory(self, model: Model) -> float:
        return 16.0 * self.count(model) * model.space.available.size

    def count(self, model: Model) -> int:
        """The number of deviations. Each gives an inequality for every player and block."""
        return math.ceil(self.inequalities / (model.space.shape[0] * model.space.blocks.count))

    def solve(self, task: Task) -> Fit:
        start = npl_step(task, task.ccp, None).theta
        start = task.maximise(partial(moments.beside_choices, task), start)
        drawn = Inequalities(self, task, start)
        slopes, moves = drawn.losses(start)[1], moments.beside_choices(task, start)
        if moments.loses_parameters(task, start, slopes @ slopes.T + moves.curvature):
            return Fit(np.nan * start, task.ccp, Status.UNSUPPORTED, message=_TOO_FEW)
        theta = task.maximise(drawn.criterion, start)
        details: dict[str, Any] = {"inequalities": drawn.size, "spread": drawn.spread}
        warnings: tuple[str, ...] = ()
        if (corners := drawn.corners(theta)) is not None:
            bounded = bool(np.isfinite(corners).all())
            theta = task.maximise(drawn.criterion, corners.mean(axis=(0, 1))) if bounded else theta
            ends = corners.diagonal(axis1=1, axis2=2).T.tolist()
            details["set"] = dict(zip(task.model.binding.free, ends, strict=True))
            warnings = (_SET.format("its centre" if bounded else "one point, for it is unbounded"),)
        details["violated"] = int((drawn.losses(theta)[0] < 0).sum())
        return _Drawn(
            theta, task.ccp, Status.COMPLETED, 1, "", [theta], None, details, warnings, drawn=drawn
        )

    def equations(self, task: Task, fit: Fit, residual: float) -> Iterator[Equation]:
        assert isinstance(fit, _Drawn)
        error = task.distance(fit.drawn.criterion(fit.theta), fit.theta)
        yield Equation("first-order condition", error)

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        """As s → 0, g is linear in P̂ − Ψ(θ, P̂), and the violated inequalities act as moments."""
        assert isinstance(fit, _Drawn)
        if self.spread or self.paths:
            return None
        influence = moments.Moments(near, fit.drawn.conditions(fit.theta)).on_first_stage()
        # The data enter through P̂ alone, so with a user's P̂ the formula would claim no error.
        return influence if influence.any() else None


class Inequalities:
    """The losses g(θ) of the deviations drawn. The law of motion is that of the θ given."""

    def __init__(self, method: BBL, task: Task, theta: Array) -> None:
        space, rng = task.model.space, np.random.default_rng(method.seed)
        self._task, self._deviations = task, task.model.deviations(theta, task.ccp)
        self.spread = method.spread or math.sqrt(space.players / task.choices)
        count, (players, actions, _) = method.count(task.model), space.shape
        seen = space.blocks.split(moments.visits(task).sum(axis=(0, 1)))
        starts = _draw_states(space.blocks.index, seen, rng.random((count, players, len(seen))))
        simulation = method.paths and Simulation(method.paths, method.periods, rng.spawn(1)[0])
        terms, batch = [], max(1, _BATCH // space.available.size)
        #: Each g's gradient in P̂ − Ψ for a small s, (m, N, A − 1, S).
        self._gradients = np.empty((count, players, actions - 1, space.size))
        for first in range(0, count, batch):
            check_time()
            some = slice(first, first + batch)
            noise = self.spread * rng.standard_normal(self._gradients[some].shape)
            policies = self._deviations.perturbed(noise)
            compared = self._deviations.compare(policies, starts[some], simulation or None)
            terms.append(compared.terms)
            self._gradients[some] = compared.visits[:, :, None] * noise
        self._terms, self.size = (
            np.concatenate(terms),
            count * players * int(seen.any(axis=1).sum()),
        )
        self._payoff = moments.beside_choices(task, theta).curvature.diagonal() == 0
        # A block counts as often as it occurs. The sum is put on the scale of a log-likelihood.
        self._weights = np.sqrt(seen.sum(axis=1))
        size = np.square(self.losses(theta)[1] * task.scale[:, None]).sum(axis=1).max()
        self._weights *= math.sqrt(task.choices / size) if size else 1

    def losses(self, theta: Array) -> tuple[Array, Array]:
        """g, (n,), and its derivatives, (K, n), which are zero in the law of motion's θ."""
        losses, slopes = self._deviations.losses(theta, self._terms)
        slopes = (slopes * self._weights).reshape(len(theta), -1) * self._payoff[:, None]
        return np.ravel(losses * self._weights), slopes

    def criterion(self, theta: Array) -> Expansion:
        """−½ Σ min{g, 0}²."""
        losses, slopes = self.losses(theta)
        gains, slopes = losses[losses < 0], slopes[:, losses < 0]
        return Expansion(-float(gains @ gains) / 2, -slopes @ gains, slopes @ slopes.T)

    def corners(self, theta: Array) -> Array | None:
        """The θ that violate nothing with the least and the most of each parameter, (2, K, K).

        None if every θ violates something. The inequalities are linearised at the θ given.
        """
        task, (losses, slopes) = self._task, self.losses(theta)
        if self.criterion(theta).value < -1e-9 * task.choices:
            return None
        from scipy.optimize import linprog

        unit = task.scale * self._payoff
        bounds = np.column_stack([(end - theta) / task.scale for end in task.box])
        corners = np.empty((2, len(theta), len(theta)))
        for side, k in np.ndindex(corners.shape[:2]):
            aim = np.eye(len(theta))[k] * (1 - 2 * side) * self._payoff
            found = linprog(aim, -slopes.T * unit, losses, bounds=bounds)
            if found.status not in (0, 3):
                return None
            corners[side, k] = theta + unit * found.x if found.success else (2 * side - 1) * np.inf
        return corners

    def conditions(self, theta: Array) -> Array:
        """Z, (K, L), such that the first-order condition is Z (P̂ − Ψ(θ, P̂)) = 0 for a small s."""
        space, (losses, slopes) = self._task.model.space, self.losses(theta)
        # Where next to none are violated, P̂ is fitted exactly, and any Z gives the same variance.
        binding = (losses < 0) | ((losses < 0).sum() <= len(theta))
        weights = np.reshape(slopes * binding, (len(theta), *self._terms.shape[:3])) * self._weights
        gradients = space.blocks.split(self._gradients)
        table = np.zeros((len(theta), *space.shape))
        summed = np.einsum("kmnb,mnabs->knabs", weights, gradients, optimize=True)
        table[:, :, 1:] = space.blocks.join(summed)
        return space.pull(table)


@dataclass(frozen=True, kw_only=True)
class _Drawn(Fit):
    drawn: Inequalities


def _draw_states(states: Array, weights: Array, draws: Array) -> Array:
    """One of each block's `states` (B, width), by their `weights`, for uniform draws (..., B)."""
    rows = np.arange(len(states))
    cumulative = weights.cumsum(axis=1)
    steps = cumulative / np.maximum(cumulative[:, -1:], 1e-300) + 2 * rows[:, None]
    found = steps.ravel().searchsorted(2 * rows + draws, side="right")
    drawn: Array = states.flat[np.where(weights.any(axis=1), found, rows * states.shape[1])]
    return drawn
