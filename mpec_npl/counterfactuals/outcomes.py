"""What an equilibrium implies for markets in given states, computed exactly and not simulated."""

import math
from collections.abc import Mapping

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.custom import Outcome, expected_outcome
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.data.layout import Columns
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.problem import Problem


class Outcomes:
    """A scenario's outcomes, as functions of the distribution of states.

    Every model has choice shares and mean states, and an entry game has market statistics too.
    `values` adds the players' present values, and `custom` the user's own outcomes.
    """

    def __init__(
        self, scenario: Scenario, custom: Mapping[str, Outcome] | None = None, values: bool = True
    ) -> None:
        space, layout = scenario.model.space, scenario.problem.columns
        ccp, incumbent = space.by_player(scenario.ccp), incumbents(space, layout)
        self._moments = {} if incumbent is None else _market_moments(incumbent, ccp[:, 1])
        self._means = {name: own.mean(axis=0) for name, own in choices(space, layout, ccp).items()}
        for name in [name for name in layout.plain_states(space) if name != "period"]:
            label, alike = _alike(name, space)
            self._means[f"mean({label})"] = sum(space.columns[own] for own in alike) / len(alike)
        present = scenario.model.values(scenario.theta, scenario.ccp) if values else None
        if present is not None:
            named = _by_name(space, Columns(action="value"), space.by_player(present))
            self._means |= {name: own.mean(axis=0) for name, own in named.items()}
        for name, outcome in (custom or {}).items():
            if name in self.at(np.zeros(space.size)):
                raise InputError(f"There is already an outcome named {name!r}. Rename yours.")
            self._means[name] = expected_outcome(name, outcome, scenario, ccp)

    def at(self, shares: Array) -> dict[str, float]:
        """The outcomes where these shares of markets, (S,), are in each state."""
        moments, means = (
            {name: float(own @ shares) for name, own in table.items()}
            for table in (self._moments, self._means)
        )
        return (_market_statistics(**moments) if moments else {}) | means


def stationary_outcomes(problem: Problem, theta: Array, ccp: Array) -> dict[str, float]:
    """Market statistics for an entry game; for any model, choice shares and mean states."""
    outcomes = Outcomes(Scenario(problem, theta, ccp), values=False)
    return outcomes.at(problem.model.distribution(theta, ccp))


def incumbents(space: ChoiceSpace, layout: Columns) -> Array | None:
    """Whether each firm was active last period, (N, S), if the model is an entry game."""
    lags = layout.lags(space.players)
    grids = [space.actions, *(space.states.get(name, np.empty(0)) for name in lags)]
    if lags and all(np.array_equal(grid, [0, 1]) for grid in grids):
        return np.array([space.columns[name] for name in lags])
    return None


def choices(space: ChoiceSpace, layout: Columns, ccp: Array) -> dict[str, Array]:
    """The chance of each choice, from (N, A, n): a row, or one for each exchangeable player."""
    shown = list(enumerate(space.actions))[len(space.actions) == 2 :]
    return {
        f"P({column}={action:g})": own[:, k]
        for column, own in _by_name(space, layout, ccp).items()
        for k, action in shown
    }


def _by_name(space: ChoiceSpace, layout: Columns, table: Array) -> dict[str, Array]:
    """Each player's row of a table. Exchangeable players share one name, which has no number."""
    if space.pooled > 1:
        return {layout.action: table}
    return {name: table[i : i + 1] for i, name in enumerate(layout.actions(space.players))}


def _alike(name: str, space: ChoiceSpace) -> tuple[str, list[str]]:
    """A state variable's label, and its counterparts where the players are exchangeable."""
    stem = name.rstrip("0123456789")
    names = [f"{stem}{i + 1}" for i in range(space.players)]
    pooled = space.pooled > 1 and name in names and {*names} <= {*space.states}
    return (stem, names) if pooled else (name, [name])


def _market_moments(incumbent: Array, active: Array) -> dict[str, Array]:
    """Expectations given the state, from (N, S) and (N, S).

    Given the state, firms choose independently, so entries and exits are independent counts.
    """
    entering, leaving = active * (1 - incumbent), (1 - active) * incumbent
    now, before, entries, exits = (c.sum(axis=0) for c in (active, incumbent, entering, leaving))

    def square(chances: Array) -> Array:
        second: Array = chances.sum(axis=0) ** 2 + (chances * (1 - chances)).sum(axis=0)
        return second

    return {
        "now": now, "now_2": square(active), "before": before, "before_2": before**2,
        "entries": entries, "entries_2": square(entering), "exits": exits,
        "exits_2": square(leaving), "now_before": now * before, "entries_exits": entries * exits,
        "smaller": (at_least(entering) * at_least(leaving)).sum(axis=0),
    }  # fmt: skip


def _market_statistics(**mean: float) -> dict[str, float]:
    """Those of Aguirregabiria and Marcoux (2019, Table 1), from the means of `_market_moments`."""

    def variance(name: str) -> float:
        spread = mean[f"{name}_2"] - mean[name] ** 2
        return spread if spread > 1e-13 * mean[f"{name}_2"] else 0.0

    def covariance(first: str, second: str) -> float:
        return mean[f"{first}_{second}"] - mean[first] * mean[second]

    def ratio(above: float, below: float) -> float:
        return above / below if below > 0 else math.nan

    return {
        "active_firms": mean["now"],
        "active_firms_sd": math.sqrt(variance("now")),
        "active_firms_ar1": ratio(covariance("now", "before"), variance("before")),
        "entries": mean["entries"],
        "exits": mean["exits"],
        # Entries + exits − |entries − exits| is twice the smaller of the two.
        "excess_turnover": 2 * mean["smaller"],
        "entry_exit_correlation": ratio(
            covariance("entries", "exits"), math.sqrt(variance("entries") * variance("exits"))
        ),
    }


def at_least(chances: Array) -> Array:
    """The chance that at least k = 1 … N of N independent events occur: (N, S) to (N, S)."""
    tails = np.zeros((len(chances) + 1, chances.shape[1]))
    tails[0] = 1
    for chance in chances:
        tails[1:] += chance * (tails[:-1] - tails[1:])
    return tails[1:]
