"""Forecasts: the exact path of every outcome from where the markets now stand.

The distribution of states moves as f_{t+1} = F(P)′ f_t. The first, f_1, follows from each market's
last state and actions in the data. A change comes unannounced at the start of that period, and
lasts for good.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.changes import read_change
from mpec_npl.counterfactuals.contrast import COLUMNS, Contrast, cells, contrast
from mpec_npl.counterfactuals.custom import Outcome, read_outcomes
from mpec_npl.counterfactuals.markets import Markets, carry_over
from mpec_npl.counterfactuals.outcomes import Outcomes
from mpec_npl.counterfactuals.scenario import Scenario, estimated
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimation.result import Result
from mpec_npl.numerics.resources import check_time, computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Contrast):
    """The paths of outcomes, with the attributes of a `Contrast`.

    Each entry of an outcome is a list with an item for each period, from the one after a market's
    last. With no change, `after` is `before`.

    Attributes:
        periods: The length of those lists.
        markets: The number of markets that the outcomes average over.
        remaining: In each period, the share of them whose horizon has not ended.
        headline: The outcomes that are printed and plotted by default.
    """

    periods: int
    markets: int
    remaining: list[float]
    headline: list[str]

    def tables(self) -> list[Table]:
        columns, last = (COLUMNS, "change") if self.changes else (COLUMNS[:1], "before")
        names = [*COLUMNS] if self.changes else ["forecast"]
        header = ["", "ahead", *names, f"{100 * self.level:g}% from", "to"]
        rows: list[list[Cell]] = []
        for name in self.headline:
            entry = self.outcomes[name]
            figures = np.column_stack([entry[key] for key in (*columns, f"{last}_interval")])
            rows += [[name, str(t + 1), *row] for t, row in enumerate(cells(name, figures))]
        subject = "the change" if self.changes else "the mean"
        notes = [
            f"Means over {self.markets:,} markets, from the period after each one's last. "
            f"Intervals are for {subject}, by the delta method, with transitions taken as known."
        ]
        if others := [name for name in self.outcomes if name not in self.headline]:
            notes.append(f"The JSON and the attribute outcomes also hold {', '.join(others)}.")
        rules = range(self.periods, len(rows), self.periods)
        return [Table(header, rows, self.title, [*notes, *self.warnings], rules, labels=2)]


def forecast(
    problem: Problem,
    sample: Sample,
    result: Result | None = None,
    *,
    periods: int,
    changes: Mapping[str, Any] | None = None,
    scale: Mapping[str, float] | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    level: float = 0.95,
) -> Forecast:
    """The expected outcomes in the periods that follow the data, with and without a change.

    Args:
        problem: The model.
        sample: The data, whose markets each go on from their last row.
        result: The estimate. The default is the `mle` of the sample.
        periods: How many periods to look ahead.
        changes: New values by name, for parameters, free or fixed, or the formulation's arguments.
        scale: Factors by name: `{"ec": 0.5}` halves the entry cost, whatever its estimate.
        outcomes: Further outcomes by name, each a function `(x, a)` of states and actions.
        level: The level of the intervals.

    Returns:
        Each outcome's path before and after the change, with intervals by the delta method.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> sample = problem.simulate(500, seed=0)
        >>> found = mn.forecast(problem, sample, periods=3, changes={"rn": 0})
        >>> len(found.outcomes["active_firms"]["after"])
        3
    """
    check_count("periods", periods, 1, 10_000)
    custom = read_outcomes(outcomes)
    before, result = estimated(problem, result, sample)
    change = read_change(before, changes, scale, estimated=True)

    def measure(before: Scenario, played: Scenario) -> dict[str, Array]:
        found = Outcomes(played, custom)
        first = carry_over(_next_states(before, sample), before.problem, played.problem)
        masses, rows = zip(
            *((f.sum(), found.at(f / (f.sum() or 1))) for f in _path(played, first, periods)),
            strict=True,
        )
        left = np.array(masses) > 0
        return {name: np.where(left, [row[name] for row in rows], np.nan) for name in rows[0]}

    with computing(before.model.space.size):
        path = _path(before, _next_states(before, sample), periods)
        remaining = [round(float(shares.sum()), 12) for shares in path]
        if not remaining[0]:
            raise InputError(
                "Every market's last row is at the end of the horizon, so nothing follows it. "
                "Leave the last periods out of the data, or lengthen the horizon."
            )
        fields = contrast(before, change, result, measure, level)
    if remaining[-1] < 1 - 1e-9:
        fields["warnings"] += ("Markets that have reached the end of the horizon are left out.",)
    names = list(fields["outcomes"])
    usual = [name for name in ("active_firms", "entries", "exits") if name in names]
    usual = usual or [name for name in names if name.startswith(("P(", "mean("))][:6]
    return Forecast(
        **fields,
        periods=periods,
        markets=sample.markets,
        remaining=remaining,
        headline=list(dict.fromkeys([*usual, *custom])),
    )


def _next_states(scenario: Scenario, sample: Sample) -> Array:
    """The share of markets in each state one period after their last row, (S,)."""
    markets = Markets(scenario, sample)
    states, chances = markets.states[:, markets.last], markets.beliefs()[-1][:, markets.last]
    action = np.tile(sample.action[:, markets.last], len(states))
    moves = scenario.model.moves(states.ravel(), action, scenario.theta)
    if moves is None:
        raise InputError(
            f"{scenario.problem.name} has no law of motion, so there is nothing to forecast. "
            "Use counterfactual."
        )
    shares: Array = moves.T @ chances.ravel() / sample.markets
    return shares


def _path(scenario: Scenario, shares: Array, periods: int) -> Iterator[Array]:
    advance = scenario.model.forward(scenario.theta, scenario.ccp)
    if advance is None:
        raise InputError("The changed model has no law of motion. Use counterfactual.")
    yield shares
    for _ in range(periods - 1):
        check_time()
        yield (shares := advance(shares))
