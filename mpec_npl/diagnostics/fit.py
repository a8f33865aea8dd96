"""How well an estimate fits: what the markets did, beside what it predicts from their states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.delta import natural_units, slopes
from mpec_npl.counterfactuals.markets import Markets
from mpec_npl.counterfactuals.outcomes import at_least, choices, incumbents
from mpec_npl.counterfactuals.scenario import Scenario, estimated
from mpec_npl.data.layout import Columns
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.fit_test import fit_test
from mpec_npl.estimation.findings import Findings
from mpec_npl.estimation.result import Result
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Number, Table

# A variable with more values is cut into quantile groups. So many states are tested one by one.
_MOST_GROUPS, _MOST_PERIODS, _QUANTILES, _MOST_STATES = 12, 30, 10, 200


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GoodnessOfFit(Findings):
    """Observed outcomes, and those that the estimate predicts from each row's state.

    Attributes:
        outcomes: For each outcome, its mean `observed` and `predicted`, and the `sd` of their
            difference were the estimate the truth.
        by: For each state variable, each covariate and the period, its `groups`, their mean
            `values`, their numbers of `observations`, and `outcomes` with a list for each entry.
        headline: The outcomes that are printed and plotted by group.
        statistic: That of the test of fit, which is χ² with `df` degrees of freedom.
    """

    formulation: str
    method: str
    observations: int
    outcomes: dict[str, dict[str, float]]
    by: dict[str, dict[str, Any]]
    headline: list[str]
    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """The test of fit, in words."""
        if not self.df:
            return "The fit cannot be tested: the data hold too little beyond the estimate."
        return f"Test of fit: χ² = {self.statistic:.1f} on {self.df} df, p = {self.p_value:.3g}."

    def tables(self) -> list[Table]:
        overall: list[list[Cell]] = [
            [name, *(Number(entry[key]) for key in ("observed", "predicted", "sd"))]
            for name, entry in self.outcomes.items()
        ]
        title = f"{self.formulation} at the {self.method} estimate"
        notes = [self.verdict, "The test takes any transitions as known.", *self.warnings]
        tables = [Table(["", "observed", "predicted", "sd"], overall, title, notes)]
        for variable, table in self.by.items():
            header = [variable, "rows", *(x for name in self.headline for x in (name, "predicted"))]
            columns = [table["outcomes"][name] for name in self.headline]
            rows: list[list[Cell]] = [
                [
                    group,
                    Number(table["observations"][k], "{:,}"),
                    *(Number(own[key][k]) for own in columns for key in ("observed", "predicted")),
                ]
                for k, group in enumerate(table["groups"])
            ]
            tables.append(Table(header, rows))
        return tables


def goodness_of_fit(
    problem: Problem, sample: Sample, result: Result | None = None
) -> GoodnessOfFit:
    """Compare choice shares, numbers of firms, entries and exits with an estimate's predictions.

    Args:
        problem: The model.
        sample: The data.
        result: The estimate, on these data. The default is the `mle`.

    Returns:
        The comparison in all and by state, covariate and period, and a test of fit.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> fit = mn.goodness_of_fit(problem, problem.simulate(500, seed=0))
        >>> list(fit.by)
        ['size', 'incumbents']
    """
    scenario, result = estimated(problem, result, sample)
    layout, space = scenario.problem.columns, sample.space
    groupings = _groupings(sample, layout)
    with computing(scenario.model.space.size):
        rows = _compare(scenario, sample)

        def predict(scenario: Scenario) -> Array:
            markets = Markets(scenario, sample)
            predicted: Array = np.einsum("ihn,iahn->ian", markets.beliefs()[:-1], markets.ccps())
            return predicted

        steps = np.diag(natural_units(scenario, result.covariance))
        everyone = np.zeros(sample.observations, dtype=int)
        tested = [everyone, *(groups.member for groups in groupings.values())]
        if len(visited := np.unique(sample.state)) <= _MOST_STATES:
            tested.append(np.searchsorted(visited, sample.state))
        elif "incumbents" in groupings:
            tested += [space.columns[name][sample.state] for name in layout.lags(space.players)]
        derivatives = slopes(predict, [scenario], [steps])
        test = fit_test(sample.action, predict(scenario), derivatives, tested, space.pooled > 1)
    overall = _means(rows, everyone)
    entry: list[str] = [name for name in ("active_firms", "entries", "exits") if name in rows]
    return GoodnessOfFit(
        formulation=scenario.problem.name,
        method=result.method,
        observations=sample.observations,
        outcomes={name: {k: v[0] for k, v in own.items()} for name, own in overall.items()},
        by={
            name: {
                "groups": groups.labels,
                "values": groups.values.tolist(),
                "observations": np.bincount(groups.member).tolist(),
                "outcomes": _means(rows, groups.member),
            }
            for name, groups in groupings.items()
        },
        headline=entry or list(rows)[:3],
        statistic=test.statistic,
        df=test.df,
        p_value=test.p_value,
        warnings=result.warnings,
    )


def _compare(scenario: Scenario, sample: Sample) -> dict[str, Array]:
    """For each outcome, its value, its prediction and its variance in every row, (3, n)."""
    markets, layout, space = Markets(scenario, sample), scenario.problem.columns, sample.space
    incumbent = incumbents(space, layout)

    def events(ccp: Array) -> dict[str, tuple[Array, float]]:
        """Each outcome is a weight times a count of independent events with these chances."""
        shares = {name: (own, 1 / len(own)) for name, own in choices(space, layout, ccp).items()}
        if incumbent is None:
            return shares
        active, before = ccp[:, 1], incumbent[:, sample.state]
        counts = {"active_firms": active, "entries": active * (1 - before)}
        counts["exits"] = (1 - active) * before
        exactly = -np.diff(at_least(active), axis=0, prepend=1, append=0)
        numbers = {f"P(active_firms={k})": (own[None], 1.0) for k, own in enumerate(exactly)}
        return (
            {k: (v, 1.0) for k, v in counts.items()} | shares | (numbers if len(active) > 1 else {})
        )

    seen = events(1.0 * (sample.action[:, None] == np.arange(len(space.actions))[:, None]))
    types = [events(ccp) for ccp in np.moveaxis(markets.ccps(), 2, 0)]
    beliefs, rows = markets.beliefs()[0], {}
    for name, (happened, weight) in seen.items():
        chances = np.array([own[name][0] for own in types])
        means, variances = chances.sum(axis=1), (chances * (1 - chances)).sum(axis=1)
        mean = (beliefs * means).sum(axis=0)
        variance = (beliefs * (variances + (means - mean) ** 2)).sum(axis=0)
        rows[name] = weight * np.array([happened.sum(axis=0), mean, weight * variance.clip(0)])
    return rows


def _means(rows: Mapping[str, Array], group: Array) -> dict[str, dict[str, list[float]]]:
    sizes, means = np.bincount(group), {}
    for name, own in rows.items():
        observed, predicted, variance = (np.bincount(group, values) for values in own)
        totals = {"observed": observed, "predicted": predicted, "sd": np.sqrt(variance)}
        means[name] = {key: (total / sizes).tolist() for key, total in totals.items()}
    return means


class _Groups(NamedTuple):
    """Each row's group (n,), and each group's label and mean value."""

    member: Array
    labels: list[str]
    values: Array


def _groupings(sample: Sample, layout: Columns) -> dict[str, _Groups]:
    """The rows by each variable that varies. Past actions in an entry game count as one."""
    space, frame = sample.space, sample.panel.frame
    incumbent = incumbents(space, layout)
    states = list(space.states) if incumbent is None else layout.plain_states(space)
    variables = {name: space.columns[name][sample.state] for name in states}
    if incumbent is not None:
        variables["incumbents"] = incumbent.sum(axis=0)[sample.state]
    variables |= {name: space.columns[name][sample.state] for name in space.covariates}
    if "period" in sample.panel.headers or not sample.panel.headers:
        variables["period"] = frame["period"].to_numpy()[sample.panel.usable]
    groupings = {
        name: _group(values, _MOST_PERIODS if name == "period" else _MOST_GROUPS)
        for name, values in variables.items()
    }
    return {name: groups for name, groups in groupings.items() if len(groups.labels) > 1}


def _group(values: Array, most: int) -> _Groups:
    ends = np.unique(values)
    distinct = ends
    if len(ends) > most:
        shares = np.arange(1, _QUANTILES + 1) / _QUANTILES
        ends = np.unique(np.quantile(values, shares, method="inverted_cdf"))
    starts = distinct[np.append(0, np.searchsorted(distinct, ends[:-1]) + 1)]
    labels = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in zip(starts, ends, strict=True)]
    index = np.searchsorted(ends, values)
    return _Groups(index, labels, np.bincount(index, values) / np.bincount(index))
