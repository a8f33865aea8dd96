"""Counterfactuals: the same equilibrium under other parameters, and what changes with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.continuation import Path, follow, moved
from mpec_npl.counterfactuals.outcomes import stationary_outcomes
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import Findings, completed, read_values
from mpec_npl.estimation.result import Result
from mpec_npl.inference.tests import critical_value
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Table, significant

_COLUMNS = ("before", "after", "change")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Counterfactual(Findings):
    """Stationary outcomes before and after a change in parameters.

    Attributes:
        method: The method of the estimate; None if the true parameters are the baseline.
        baseline: The changed parameters before the change; `changes`, after it.
        path: "arrived" if the equilibrium was followed all the way. After a "fold", or if the path
            "stalled", the outcomes after are those of another equilibrium, and have no intervals.
        reached: The changed parameters where the path ended.
        outcomes: For each outcome its `before`, `after` and `change`, and for each of these an
            interval at `level`, such as `change_interval`.
        ccp_before: The equilibrium (N, A, S) before the change; `ccp_after`, after it.
    """

    formulation: str
    method: str | None
    baseline: dict[str, float]
    changes: dict[str, float]
    path: Literal["arrived", "fold", "stalled"]
    reached: dict[str, float]
    level: float
    outcomes: dict[str, dict[str, float | tuple[float, float]]]
    warnings: tuple[str, ...]
    ccp_before: Array
    ccp_after: Array

    @property
    def success(self) -> bool:
        """Whether the new equilibrium is the old one, moved continuously."""
        return self.path == "arrived"

    def tables(self) -> list[Table]:
        header = ["", *_COLUMNS, f"{100 * self.level:g}% from", "to"]
        figures = np.array(
            [
                np.hstack([entry[key] for key in (*_COLUMNS, "change_interval")])
                for entry in self.outcomes.values()
            ]
        )
        notes = list(self.warnings)
        if np.isfinite(figures[:, 3:]).any():
            method = "Intervals are for the change, by the delta method"
            notes.insert(0, f"{method}, with the new values and any transitions taken as known.")
        else:
            header, figures = header[:4], figures[:, :3]
        rows: list[list[Cell]] = [
            [name, *(significant(value, np.fmax.reduce(np.abs(row)), 4) for value in row)]
            for name, row in zip(self.outcomes, figures, strict=True)
        ]
        moves = ", ".join(
            f"{k} from {self.baseline[k]:g} to {v:g}" for k, v in self.changes.items()
        )
        source = f"the {self.method} estimate" if self.method else "the true parameters"
        return [Table(header, rows, f"{self.formulation} at {source}: {moves}", notes)]


def counterfactual(
    problem: Problem,
    changes: Mapping[str, float],
    result: Result | None = None,
    *,
    sample: Sample | None = None,
    level: float = 0.95,
) -> Counterfactual:
    """Change parameters, follow the equilibrium, and compare the stationary outcomes.

    Args:
        problem: The model.
        changes: New values by name, for free or fixed parameters.
        result: The estimate to start from. The default is the `mle` of the sample, or without
            one the problem's true parameters and equilibrium.
        sample: The data. A model that takes primitives from data needs them beside its `result`.
        level: The level of the intervals.
    """
    problem, z = completed(problem, sample), critical_value(level)
    changes = read_values(problem, changes, "changes")
    if result is None and sample is not None:
        result = estimate(problem, sample, "mle")
    with computing(problem.space.size):
        theta, ccp = _baseline(problem, result)
        before = stationary_outcomes(problem, theta, ccp)
        path = follow(problem, theta, ccp, changes)
        changed, new_theta = moved(problem, theta, changes)
        new_ccp = path.ccp if path.end == "arrived" else _jump(changed, new_theta, path.ccp)
        after = dict.fromkeys(before, math.nan)
        if np.isfinite(new_ccp).all():
            after = stationary_outcomes(changed, new_theta, new_ccp)
        values = np.array([list(before.values()), list(after.values())])
        values = np.vstack([values, values[1] - values[0]])
        se = np.full_like(values, np.nan)
        if result and np.isfinite(result.covariance).any():
            units = _units(problem, theta, ccp, result.covariance)
            slopes = _slopes(problem, theta, ccp, np.diag(units))
            new_slopes = np.full_like(slopes, np.nan)
            if path.end == "arrived":
                kept = np.diag(units * [name not in changes for name in problem.names])
                new_slopes = _slopes(changed, new_theta, new_ccp, kept)
            covariance = result.covariance / np.outer(units, units)
            se = _delta(np.array([slopes, new_slopes, new_slopes - slopes]), covariance, values)

    outcomes: dict[str, dict[str, float | tuple[float, float]]] = {name: {} for name in before}
    for column, row, margins in zip(_COLUMNS, values.tolist(), (z * se).tolist(), strict=True):
        for entry, value, margin in zip(outcomes.values(), row, margins, strict=True):
            entry |= {column: value, f"{column}_interval": (value - margin, value + margin)}
    old = problem.model.binding.named(theta.tolist())
    return Counterfactual(
        formulation=problem.name,
        method=result.method if result else None,
        baseline={name: old[name] for name in changes},
        changes=changes,
        path=path.end,
        reached=path.reached,
        level=float(level),
        outcomes=outcomes,
        warnings=(
            *(result.warnings if result else ()),
            *_warnings(problem, changes, path, new_ccp),
        ),
        ccp_before=ccp,
        ccp_after=new_ccp,
    )


def _baseline(problem: Problem, result: Result | None) -> tuple[Array, Array]:
    """θ and its equilibrium before the change."""
    if result is None:
        return problem.vector(), problem.equilibrium()
    if not isinstance(result, Result):
        raise InputError("result must come from mpec_npl.estimate. Pass data as sample=.")
    if not result.success:
        raise InputError(
            f"There is no estimate to start from: {result.method} ended as {result.status}. "
            + " ".join(result.remarks())
        )
    theta, model = np.array(list(result.theta.values())), problem.model
    fits = tuple(result.theta) == problem.names and result.ccp.shape == problem.space.shape
    # Under other transitions, fixed values or discounting, the residual would not be the same.
    if not fits or not math.isclose(
        np.abs(model.respond(result.ccp).ccp(theta) - result.ccp).max(),
        result.residual,
        abs_tol=1e-8,
    ):
        raise InputError(
            f"The result is not an estimate of this {problem.name}. Pass the problem that was "
            "estimated, and its data as sample=."
        )
    if point := solve_equilibrium(model, theta, result.ccp):
        return theta, point.ccp
    raise InputError(f"No equilibrium of the {result.method} estimate was found. Estimate by mle.")


def _jump(problem: Problem, theta: Array, ccp: Array) -> Array:
    """The equilibrium that slow adjustment from P leads to, finished by Newton's method."""
    model = problem.model
    for _ in range(200):
        change = model.respond(ccp).ccp(theta) - ccp
        if not np.abs(change).max() > 1e-6:
            break
        ccp = ccp + 0.25 * change
    point = solve_equilibrium(model, theta, ccp)
    return point.ccp if point else np.full_like(ccp, np.nan)


def _slopes(problem: Problem, theta: Array, ccp: Array, steps: Array) -> Array:
    """The outcomes' changes for each row dθ of `steps`, with P on the equilibrium: (K, outcomes).

    dP = (I − Ψ_P)⁻¹ Ψ_θ dθ is exact, and the outcomes are differenced centrally along (dθ, dP).
    """
    space, response = problem.space, problem.model.respond(ccp)
    moves = response.jacobian(theta).solve(steps @ response.tangent(theta), tolerance=1e-8)
    rows = []
    for d_theta, scores in zip(steps, space.scores(moves, ccp), strict=True):
        size = 1e-4 / max(np.abs(scores).max(), 1e-2)
        ahead, behind = (
            stationary_outcomes(problem, theta + h * d_theta, ccp * (1 + h * scores))
            for h in (size, -size)
        )
        rows.append([(ahead[name] - behind[name]) / (2 * size) for name in ahead])
    return np.array(rows)


def _units(problem: Problem, theta: Array, ccp: Array, covariance: Array) -> Array:
    """A natural step for each parameter: its standard error, or what moves some ln P by one."""
    scores = problem.space.scores(problem.model.respond(ccp).tangent(theta), ccp)
    largest = np.abs(scores).reshape(len(theta), -1).max(axis=1)
    se = np.sqrt(covariance.diagonal())
    return np.where(se > 0, se, 1 / np.where(largest > 0, largest, 1))


def _delta(slopes: Array, covariance: Array, values: Array) -> Array:
    """√(g′Vg) for slopes (3, K, outcomes); NaN where g needs a variance that V lacks."""
    lacking = np.isnan(covariance.diagonal())
    variances = np.einsum("cko,kl,clo->co", slopes, np.nan_to_num(covariance), slopes)
    unknown = (np.abs(slopes[:, lacking]) > 1e-7 * np.fmax.reduce(np.abs(values))).any(axis=1)
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0)))


def _warnings(problem: Problem, changes: dict[str, float], path: Path, ccp: Array) -> list[str]:
    def place(values: dict[str, float]) -> str:
        return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())

    warnings = [
        f"{name} = {value:g} lies outside the bounds of {name}."
        for name, value in changes.items()
        if not problem.parameters[name].lower <= value <= problem.parameters[name].upper
    ]
    warnings += [
        f"Another branch of equilibria crosses the path near {place(branch)}. The path keeps "
        "straight on, but the players might not."
        for branch in path.branches
    ]
    if path.end == "arrived":
        return warnings
    stop = {
        "fold": f"The path folds at {place(path.reached)}: the equilibrium ceases to exist there.",
        "stalled": f"The equilibrium could not be followed beyond {place(path.reached)}.",
    }[path.end]
    if np.isnan(ccp).any():
        return [*warnings, f"{stop} No equilibrium was found at the new values."]
    return [
        *warnings,
        f"{stop} The outcomes after are those of the equilibrium that damped best responses and "
        "Newton's method reach from there. The model does not predict that jump, so it has no "
        "intervals.",
    ]
