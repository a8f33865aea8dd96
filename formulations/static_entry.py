"""The static entry game of Su (2014).

A firm of type x earns alpha·x alone in the market and beta·x beside its rival, plus a logit shock.
With grid=1 there is one market, x = (0.52, 0.22). With grid=n each firm's type takes n values from
0.12 to 0.87. Where a market has three equilibria, it plays the one with the lowest probability of
entry by the first firm (equilibrium=1), the middle one, which is unstable (2), or the highest (3).
"""

from typing import Any

import numpy as np

import mpec_npl as mn

ALPHA, BETA = 5.0, -11.0


def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
    entering = a[i] * x[["xa", "xb"][i]]
    return {"alpha": entering * (1 - a[1 - i]), "beta": entering * a[1 - i]}


def response(x: Any, rival: Any) -> Any:
    return mn.math.logistic(x * (ALPHA + (BETA - ALPHA) * rival))


def near_equilibrium(xa: float, xb: float, number: int) -> list[float]:
    """Scan the first firm's probability for where two best responses bring it back."""
    p = np.linspace(0, 1, 5001)
    roots = p[1:][np.diff(response(xa, response(xb, p)) > p)]
    first = roots[min(number, len(roots)) - 1]
    return [first, response(xb, first)]


def formulation(grid: int = 1, equilibrium: int = 1) -> mn.Problem:
    if equilibrium not in (1, 2, 3):
        raise mn.InputError(f"equilibrium must be 1, 2 or 3, not {equilibrium!r}.")
    if not isinstance(grid, int | np.integer) or not 1 <= grid <= 100:
        raise mn.InputError(f"grid must be a whole number from 1 to 100, not {grid!r}.")
    types = np.linspace(0.12, 0.87, grid).round(6).tolist()
    states = {"xa": [0.52], "xb": [0.22]} if grid == 1 else {"xa": types, "xb": types}
    near = [near_equilibrium(a, b, int(equilibrium)) for a in states["xa"] for b in states["xb"]]
    return mn.Problem(
        mn.Game(players=2, states=states, features=features),
        [mn.Parameter("alpha", ALPHA), mn.Parameter("beta", BETA)],
        columns=mn.Columns(action="active"),
        equilibrium=np.transpose(near),
    )
