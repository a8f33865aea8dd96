"""Outcomes before and after a change, with intervals: what counterfactuals and forecasts share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.adjustment import End, adjust
from mpec_npl.counterfactuals.changes import Change, describe_change
from mpec_npl.counterfactuals.delta import natural_units, slopes, standard_errors
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.estimation.findings import Findings
from mpec_npl.estimation.result import Result
from mpec_npl.inference.tests import critical_value
from mpec_npl.tables import Cell, significant

COLUMNS = ("before", "after", "change")
#: Outcomes by name, given the scenario before the change and the one that is played.
Measure: TypeAlias = Callable[[Scenario, Scenario], Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Contrast(Findings):
    """Outcomes before and after a change.

    Attributes:
        method: The method of the estimate; None if the true parameters are the baseline.
        baseline: What was changed, before the change; `changes`, after it.
        factors: The factors by which some of those were scaled.
        path: "arrived" if the equilibrium was followed all the way, and "anew" if the states
            changed, so that one was solved for. After a "fold", or if the path "stalled", the
            outcomes after are those of another equilibrium, and have no intervals.
        reached: The changed parameters where the path ended.
        outcomes: For each outcome its `before`, `after` and `change`, and for each of these an
            interval at `level`, such as `change_interval`.
        ccp_before: The equilibrium (N, A, S) before the change; `ccp_after`, after it.
    """

    formulation: str
    method: str | None
    baseline: dict[str, Any]
    changes: dict[str, Any]
    factors: dict[str, float]
    path: End
    reached: dict[str, float]
    level: float
    outcomes: dict[str, dict[str, Any]]
    warnings: tuple[str, ...]
    ccp_before: Array
    ccp_after: Array

    @property
    def success(self) -> bool:
        """Whether the new equilibrium was reached with no jump."""
        return self.path in ("arrived", "anew")

    @property
    def title(self) -> str:
        """The model, the estimate and the change, in words."""
        source = f"the {self.method} estimate" if self.method else "the true parameters"
        moves = f": {describe_change(self.baseline, self.changes)}" if self.changes else ""
        return f"{self.formulation} at {source}{moves}"


def cells(name: str, figures: Array) -> list[list[Cell]]:
    """Rows of one outcome's figures. One that has units keeps its digits at any size."""
    unitless = name.startswith(("P(", "active_firms", "entr", "exits", "excess_turnover"))
    size = 1 if unitless else np.fmax.reduce(np.abs(figures).ravel())
    return [[significant(value, size, 4) for value in row] for row in figures]


def contrast(
    before: Scenario, change: Change, result: Result | None, measure: Measure, level: float
) -> dict[str, Any]:
    """The fields of a `Contrast`. An outcome is a number, or a list of them."""
    z = critical_value(level)
    adjustment = adjust(before, change) if change.new else None
    after = adjustment.after if adjustment else before
    old = measure(before, before)
    new = old if not adjustment else measure(before, after) if adjustment.found else {}
    names, blank = list({**old, **new}), np.full(np.shape(next(iter(old.values()))), np.nan)

    def stacked(old: Mapping[str, Any], new: Mapping[str, Any]) -> Array:
        first, second = (np.array([own.get(name, blank) for name in names]) for own in (old, new))
        return np.array([first, second, second - first])

    def figures(before: Scenario, after: Scenario | None = None) -> Array:
        old = measure(before, before)
        return stacked(old, measure(before, after) if after else {} if adjustment else old)

    values = stacked(old, new)
    margins = np.full_like(values, np.nan)
    if result and np.isfinite(result.covariance).any():
        units = natural_units(before, result.covariance)
        scenarios = [before, after] if adjustment and adjustment.predicted else [before]
        steps = [np.diag(units), units[:, None] * change.link][: len(scenarios)]
        covariance, sizes = result.covariance / np.outer(units, units), np.fmax(*np.abs(values[:2]))
        margins = z * standard_errors(slopes(figures, scenarios, steps), covariance, sizes)

    outcomes: dict[str, dict[str, Any]] = {name: {} for name in names}
    for column, row, margin in zip(COLUMNS, values, margins, strict=True):
        intervals = np.stack([row - margin, row + margin], axis=-1).tolist()
        for name, value, ends in zip(names, row.tolist(), intervals, strict=True):
            interval = [*map(tuple, ends)] if blank.ndim else tuple(ends)
            outcomes[name] |= {column: value, f"{column}_interval": interval}
    return {
        "formulation": before.problem.name,
        "method": result.method if result else None,
        "baseline": change.old,
        "changes": change.new,
        "factors": change.factors,
        "path": adjustment.path if adjustment else "arrived",
        "reached": adjustment.reached if adjustment else {},
        "level": float(level),
        "outcomes": outcomes,
        "warnings": (
            *(result.warnings if result else ()),
            *(adjustment.warnings if adjustment else ()),
        ),
        "ccp_before": before.ccp,
        "ccp_after": after.ccp,
    }
