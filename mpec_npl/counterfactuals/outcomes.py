"""What an equilibrium implies in the long run, computed exactly rather than simulated."""

import math

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.problem import Problem


def stationary_outcomes(problem: Problem, theta: Array, ccp: Array) -> dict[str, float]:
    """Market statistics for an entry game; for any model, choice shares and mean states."""
    space, columns = problem.space, problem.columns
    shares = problem.model.distribution(theta, ccp)
    binary = len(space.actions) == 2
    lags = columns.lags(space.players)
    grids = [space.actions, *(space.states.get(name, np.empty(0)) for name in lags)]
    outcomes: dict[str, float] = {}
    if lags and all(np.array_equal(grid, [0, 1]) for grid in grids):
        incumbent = np.array([space.columns[name] for name in lags])
        outcomes |= _market_statistics(shares, incumbent, ccp[:, 1])
    for column, own in zip(columns.actions(space.players), ccp @ shares, strict=True):
        for action, share in list(zip(space.actions, own, strict=True))[binary:]:
            outcomes[f"P({column}={action:g})"] = float(share)
    for name in columns.plain_states(space):
        outcomes[f"mean({name})"] = float(shares @ space.columns[name])
    return outcomes


def _market_statistics(shares: Array, incumbent: Array, active: Array) -> dict[str, float]:
    """Those of Aguirregabiria and Marcoux (2019, Table 1), from (S,), (N, S) and (N, S).

    Given the state, firms choose independently, so entries and exits are independent counts.
    """
    entering, leaving = active * (1 - incumbent), (1 - active) * incumbent

    def covariance(first: Array, second: Array) -> float:
        """Of two sums over firms, through the state alone."""
        x, y = first.sum(axis=0), second.sum(axis=0)
        return float(shares @ ((x - shares @ x) * (y - shares @ y)))

    def variance(chances: Array) -> float:
        return covariance(chances, chances) + float((chances * (1 - chances)).sum(axis=0) @ shares)

    def ratio(above: float, below: float) -> float:
        return above / below if below > 0 else math.nan

    # Entries + exits − |entries − exits| is twice the smaller of the two.
    smaller = (_at_least(entering) * _at_least(leaving)).sum(axis=0)
    return {
        "active_firms": float(active.sum(axis=0) @ shares),
        "active_firms_sd": math.sqrt(variance(active)),
        "active_firms_ar1": ratio(covariance(active, incumbent), variance(incumbent)),
        "entries": float(entering.sum(axis=0) @ shares),
        "exits": float(leaving.sum(axis=0) @ shares),
        "excess_turnover": float(2 * smaller @ shares),
        "entry_exit_correlation": ratio(
            covariance(entering, leaving), math.sqrt(variance(entering) * variance(leaving))
        ),
    }


def _at_least(chances: Array) -> Array:
    """The chance that at least k = 1 … N of N independent events occur: (N, S) to (N, S)."""
    tails = np.zeros((len(chances) + 1, chances.shape[1]))
    tails[0] = 1
    for chance in chances:
        tails[1:] += chance * (tails[:-1] - tails[1:])
    return tails[1:]
