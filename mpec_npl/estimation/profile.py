"""The profile of the likelihood in one parameter, and the interval that it implies.

    ℓ_p(v) = max ℓ(θ, P)   subject to   P = Ψ(θ, P),  θ_k = v

The interval holds the v at which 2 (max ℓ − ℓ_p(v)) is below the critical value of χ²(1).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate, estimate_all
from mpec_npl.estimation.findings import Findings, completed, read_values
from mpec_npl.estimation.result import Result
from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Status
from mpec_npl.estimators.task import make_task
from mpec_npl.inference.tests import critical_value
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.numerics.progress import activity, report
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Number, Table, significant

# A walk from the estimate aims at this rise in √(2 Δℓ) a step, and ends this far past the interval.
_STRIDE, _BEYOND, _MOST_STEPS = 0.5, 0.75, 16
_TIE = 1e-5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Profile(Findings):
    """The highest likelihood at each value of one parameter.

    Attributes:
        mle: The unrestricted estimate. If it failed, `success` is false and there are no values.
        values: The values, in rising order, each with its `loglik`, its `status` and the `theta`
            of the other parameters.
        interval: Its ends at `level`. An end that the likelihood does not set is the parameter's
            bound, or NaN if there is none; `notes` says so.
    """

    formulation: str
    parameter: str
    success: bool
    level: float
    interval: tuple[float, float]
    values: tuple[float, ...]
    loglik: tuple[float, ...]
    status: tuple[Status, ...]
    theta: tuple[dict[str, float], ...]
    mle: Result
    notes: tuple[str, ...]

    @property
    def maximum(self) -> float:
        """The highest log-likelihood that was found."""
        return float(np.nanmax([-np.inf, self.mle.loglik, *self.loglik]))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"mle": self.mle.to_dict()}

    def tables(self) -> list[Table]:
        if not self.success:
            return [self.mle.summary()]
        name, se = self.parameter, self.mle.se
        others = [other for other in se if other != name]
        rows: list[list[Cell]] = [
            [
                significant(value, se[name]),
                Number(loglik),
                Number(2 * (self.maximum - loglik), "{:z.2f}"),
                *(significant(theta.get(other, math.nan), se[other]) for other in others),
                str(status),
            ]
            for value, loglik, theta, status in zip(
                self.values, self.loglik, self.theta, self.status, strict=True
            )
        ]
        at, low, high = (significant(x, se[name]) for x in (self.mle.theta[name], *self.interval))
        ends = f"The estimate is {at}. The {100 * self.level:g}% interval is from {low} to {high}."
        title = f"{self.formulation}: the profile of the likelihood in {name}"
        return [Table([name, "loglik", "LR", *others, "status"], rows, title, [ends, *self.notes])]


def profile(
    problem: Problem,
    sample: Sample,
    parameter: str,
    values: Sequence[float] | Array | None = None,
    *,
    method: str | Estimator = "mle",
    level: float = 0.95,
    starts: int | Literal["auto"] = "auto",
    seed: int = 0,
) -> Profile:
    """Maximise the likelihood at each value of one parameter, and invert the likelihood ratio.

    The interval needs no standard error, so it serves on a bound, near a fold, and where the
    likelihood is far from quadratic, as it is in the discount factor.

    Args:
        problem: The model.
        sample: The data.
        parameter: Its name. One that is held, such as "beta", is set free.
        values: The values to show. By default they reach a little beyond the interval.
        method: Any method that seeks the MLE.
        level: The level of the interval.
        starts: As for `estimate`, for the unrestricted fit. Each value then starts from the first
            stage and from the fit at the nearest value.
        seed: The seed of those starts.

    Returns:
        A `Profile`, which prints as a table. `plot_profile` draws it.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry", rn=2)
        >>> low, high = mn.profile(problem, problem.simulate(2000, seed=1), "rn").interval
        >>> low < 2 < high
        True
    """
    critical = critical_value(level)
    estimator = method if isinstance(method, Estimator) else registry.method(method)
    if estimator.target != "mle":
        name = registry.describe(estimator)
        raise InputError(
            f"A profile is of the likelihood, which {name} does not maximise. Use mle."
        )
    if not isinstance(parameter, str):
        raise InputError(f'Name one parameter, such as "beta", not {parameter!r}.')
    problem = completed(problem, sample).free(parameter)
    asked = None if values is None else _read_grid(problem, parameter, values)
    with activity(f"profile in {parameter}"):
        mle = estimate(problem, sample, estimator, starts=starts, seed=seed)
        curve = _Curve(problem, sample, estimator, parameter, mle)
        interval, shown, notes = (math.nan, math.nan), [], []
        if mle.success:
            walked = [*curve.walk(-1, critical), *curve.walk(1, critical)]
            grid = sorted({mle.theta[parameter], *walked} if asked is None else {*asked})
            shown = [curve.at(v) for v in sorted(grid, key=lambda v: abs(v - curve.estimate))]
            shown.sort(key=lambda point: point.value)
            interval = curve.end(-1, critical), curve.end(1, critical)
            notes = [*_notes(curve, interval, critical), *mle.warnings]
    return Profile(
        formulation=problem.name,
        parameter=parameter,
        success=mle.success,
        level=level,
        interval=interval,
        values=tuple(point.value for point in shown),
        loglik=tuple(point.loglik for point in shown),
        status=tuple(point.status for point in shown),
        theta=tuple(point.theta for point in shown),
        mle=mle,
        notes=tuple(notes),
    )


def _read_grid(problem: Problem, name: str, values: Any) -> list[float]:
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"Give the values of {name} as a list of numbers, not {values!r}.")
    grid = [read_values(problem, {name: value}, "values")[name] for value in values]
    lower, upper = problem.parameters[name].lower, problem.parameters[name].upper
    if outside := [value for value in grid if not lower <= value <= upper]:
        raise InputError(
            f"{name} = {outside[0]:g} lies outside its bounds, {lower:g} to {upper:.7g}. "
            "Leave it out, or widen them."
        )
    return grid


class _Point(NamedTuple):
    """The restricted maximum at one value. `loglik` is NaN if the fit failed."""

    value: float
    loglik: float
    status: Status
    theta: dict[str, float]
    ccp: Array


class _Curve:
    """ℓ_p, which keeps each point so that the next can start from its neighbour."""

    def __init__(
        self, problem: Problem, sample: Sample, estimator: Estimator, name: str, mle: Result
    ) -> None:
        self.problem, self.sample, self.estimator = problem, sample, estimator
        self.name, self.mle, self.estimate = name, mle, mle.theta[name]
        self.bounds = {-1: problem.parameters[name].lower, 1: problem.parameters[name].upper}
        others = {other: value for other, value in mle.theta.items() if other != name}
        self.points = {
            self.estimate: _Point(self.estimate, mle.loglik, mle.status, others, mle.ccp)
        }

    @property
    def solved(self) -> list[_Point]:
        """The points whose fit succeeded."""
        return [point for point in self.points.values() if math.isfinite(point.loglik)]

    def at(self, value: float) -> _Point:
        """The point at a value."""
        if value not in self.points:
            report(f"{value:.4g}")
            near = min(self.solved, key=lambda point: abs(point.value - value))
            self.points[value] = (self._maximise if near.theta else self._solve)(value, near)
        return self.points[value]

    def _maximise(self, value: float, near: _Point) -> _Point:
        problem = self.problem.fix(**{self.name: value})
        for name, start in near.theta.items():
            known = problem.parameters[name]
            problem = problem.update(name, start=min(max(start, known.lower), known.upper))
        (fit,) = estimate_all(problem, self.sample, [self.estimator], [near.ccp], starts=1, se=None)
        loglik = fit.loglik if fit.success else math.nan
        return _Point(value, loglik, fit.status, fit.theta, fit.ccp)

    def _solve(self, value: float, near: _Point) -> _Point:
        """With no other parameter, only the equilibrium is left to find."""
        with computing(self.problem.space.size):
            task = make_task(self.problem, self.sample, near.ccp)
            if point := solve_equilibrium(task.model, np.array([value]), near.ccp):
                return _Point(value, task.loglik(point), Status.CONVERGED, {}, point.ccp)
        return _Point(value, math.nan, Status.INFEASIBLE, {}, near.ccp)

    def root(self, value: float) -> float:
        """√(2 Δℓ), which is nearly linear on each side of the estimate."""
        loglik = self.at(value).loglik
        highest = max(point.loglik for point in self.solved)
        return math.sqrt(2 * (highest - loglik))

    def walk(self, side: int, critical: float) -> list[float]:
        """Values from the estimate towards one side, until the likelihood has fallen enough."""
        values, value, root, step = list[float](), self.estimate, 0.0, _STRIDE * self._spread()
        while len(values) < _MOST_STEPS and value != self.bounds[side]:
            trial = float(np.clip(value + side * step, self.bounds[-1], self.bounds[1]))
            values.append(trial)
            rise = self.root(trial) - root
            if math.isnan(rise) or rise > 6 * _STRIDE:
                step = abs(trial - value) / 4
                continue
            value, root = trial, root + rise
            if root > critical + _BEYOND:
                break
            step *= _STRIDE / min(max(rise, _STRIDE / 2), 2 * _STRIDE)
        return values

    def _spread(self) -> float:
        """The standard error, or where there is none, a guess that the walk will correct."""
        spread = self.mle.se[self.name]
        if not spread > 0:
            with computing(self.problem.space.size):
                task = make_task(self.problem, self.sample, self.mle.ccp)
                scale = task.starting(task.ccp, self.problem.vector(self.mle.theta)).scale
            spread = 4 * scale[self.problem.names.index(self.name)] / math.sqrt(task.choices)
        return float(min(spread, (self.bounds[1] - self.bounds[-1]) / 4))

    def end(self, side: int, critical: float) -> float:
        """Where the curve last crosses the critical value on one side."""
        from scipy.optimize import brentq

        values = sorted((point.value for point in self.solved), key=lambda value: side * value)
        last = max(k for k, value in enumerate(values) if self.root(value) <= critical)
        if last == len(values) - 1:
            return values[last] if values[last] == self.bounds[side] else math.nan
        inside, outside = values[last : last + 2]
        try:
            tolerance = 1e-5 * abs(outside - inside)
            return float(brentq(lambda v: self.root(v) - critical, inside, outside, xtol=tolerance))
        except ValueError:  # a fit between them failed, so the wider end is the safe one
            return outside


def _notes(curve: _Curve, interval: tuple[float, float], critical: float) -> list[str]:
    name, notes = curve.name, []
    reached = [end == curve.bounds[side] for side, end in zip((-1, 1), interval, strict=True)]
    unset = [at_bound or math.isnan(end) for at_bound, end in zip(reached, interval, strict=True)]
    if all(unset):
        notes.append(f"The data reject no value of {name} that was tried: they do not identify it.")
    elif any(unset):
        which = "lower" if unset[0] else "upper"
        why = "it is the bound" if any(reached) else "no value that was tried is rejected"
        notes.append(f"The likelihood sets no {which} end: {why}.")
    best = max(curve.solved, key=lambda point: point.loglik)
    if best.loglik > curve.mle.loglik + _TIE:
        notes.append(
            f"At {name} = {best.value:.6g} the loglik is higher than the estimate's by "
            f"{best.loglik - curve.mle.loglik:.4g}, and the interval is measured from there. "
            "Estimate again with more starts."
        )
    inner = (p.value for p in curve.solved if interval[0] < p.value < interval[1])
    if any(curve.root(value) > critical + 1e-3 for value in inner):
        notes.append("The profile has several peaks, so some values in the interval are rejected.")
    if failed := len(curve.points) - len(curve.solved):
        notes.append(f"The fit failed at {failed} value(s), so the interval may be off.")
    return notes
