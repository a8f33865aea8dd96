"""The static entry game of Su (2014).

A firm of type x earns alpha·x alone in the market and beta·x beside its rival, plus a logit shock.
With grid=1 there is one market, x = (0.52, 0.22), and it has three equilibria; `equilibrium`
numbers them by the first firm's probability of entry. With grid=n each firm's type takes n values
from 0.12 to 0.87, and markets play the equilibrium that is reached from even odds.
"""

from typing import Any

import numpy as np

import mpec_npl as mn

EQUILIBRIA = {1: [[0.03], [0.73]], 2: [[0.62], [0.26]], 3: [[0.77], [0.16]]}


def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
    entering = a[i] * x[["xa", "xb"][i]]
    return {"alpha": entering * (1 - a[1 - i]), "beta": entering * a[1 - i]}


def formulation(grid: int = 1, equilibrium: int = 1) -> mn.Problem:
    if equilibrium not in EQUILIBRIA:
        raise mn.InputError(f"equilibrium must be 1, 2 or 3, not {equilibrium!r}.")
    if not isinstance(grid, int) or not 1 <= grid <= 300:
        raise mn.InputError(f"grid must be a whole number from 1 to 300, not {grid!r}.")
    types = np.linspace(0.12, 0.87, grid).round(6).tolist()
    states = {"xa": [0.52], "xb": [0.22]} if grid == 1 else {"xa": types, "xb": types}
    return mn.Problem(
        mn.Game(players=2, states=states, features=features),
        [mn.Parameter("alpha", 5.0), mn.Parameter("beta", -11.0)],
        columns=mn.Columns(action="active"),
        equilibrium=EQUILIBRIA[equilibrium] if grid == 1 else None,
    )
