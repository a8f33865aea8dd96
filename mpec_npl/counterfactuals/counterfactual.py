"""Counterfactuals: the same equilibrium in a changed model, and what changes in the long run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpec_npl.counterfactuals.changes import read_change
from mpec_npl.counterfactuals.contrast import COLUMNS, Contrast, cells, contrast
from mpec_npl.counterfactuals.custom import Outcome, read_outcomes
from mpec_npl.counterfactuals.outcomes import Outcomes
from mpec_npl.counterfactuals.scenario import Scenario, baseline
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.result import Result
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Table

_NOT_LONG_RUN = (
    "These outcomes are not long-run. They average over the distribution of states that the model "
    "gives, or over the periods of its horizon. A forecast shows where the markets go."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Counterfactual(Contrast):
    """Outcomes before and after a change, with the attributes of a `Contrast`.

    Attributes:
        long_run: Whether the outcomes are those of each equilibrium's stationary distribution.
            Otherwise they are those of the model's own distribution of states.
    """

    long_run: bool

    def tables(self) -> list[Table]:
        header = ["", *COLUMNS, f"{100 * self.level:g}% from", "to"]
        figures = np.array(
            [
                np.hstack([entry[key] for key in (*COLUMNS, "change_interval")])
                for entry in self.outcomes.values()
            ]
        )
        notes = ["Outcomes are long-run: each equilibrium has its own stationary distribution."]
        notes *= self.long_run
        if np.isfinite(figures[:, 3:]).any():
            method = "Intervals are for the change, by the delta method"
            notes.append(f"{method}, with the new values and any transitions taken as known.")
        else:
            header, figures = header[:4], figures[:, :3]
        rows: list[list[Cell]] = [
            [name, *cells(name, row[None])[0]]
            for name, row in zip(self.outcomes, figures, strict=True)
        ]
        return [Table(header, rows, self.title, [*notes, *self.warnings])]


def counterfactual(
    problem: Problem,
    changes: Mapping[str, Any] | None = None,
    result: Result | None = None,
    *,
    sample: Sample | None = None,
    scale: Mapping[str, float] | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    level: float = 0.95,
) -> Counterfactual:
    """Change the model, follow the equilibrium, and compare the outcomes in the long run.

    Args:
        problem: The model.
        changes: New values by name, for parameters, free or fixed, or the formulation's arguments.
        result: The estimate to start from. The default is the `mle` of the sample, or without
            one the problem's true parameters and equilibrium.
        sample: The data. A model that takes primitives from data needs them beside its `result`.
        scale: Factors by name: `{"ec": 0.5}` halves the entry cost, whatever its estimate.
        outcomes: Further outcomes by name, each a function `(x, a)` of states and actions.
        level: The level of the intervals.

    Returns:
        The outcomes before and after, with intervals by the delta method.

    Example:
        >>> import mpec_npl as mn
        >>> found = mn.counterfactual(mn.load("three_firm_entry"), scale={"rn": 0.5})
        >>> found.outcomes["active_firms"]["change"] > 0
        True
    """
    custom = read_outcomes(outcomes)
    if not changes and not scale:
        raise InputError("Give the changes by name, as in {'rn': 0}, or factors as scale=.")
    before, result = baseline(problem, result, sample)
    change = read_change(before, changes, scale, estimated=result is not None)

    def measure(_: Scenario, played: Scenario) -> dict[str, float]:
        return Outcomes(played, custom).at(played.model.distribution(played.theta, played.ccp))

    with computing(before.model.space.size):
        fields = contrast(before, change, result, measure, level)
        long_run = before.model.has_long_run and change.problem.model.has_long_run
        if not long_run and before.model.forward(before.theta, before.ccp):
            fields["warnings"] += (_NOT_LONG_RUN,)
    return Counterfactual(**fields, long_run=long_run)
