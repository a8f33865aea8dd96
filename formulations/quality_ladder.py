"""Investment in quality, with transitions that are estimated along with the payoffs.

An agent of quality s in 1 … `levels` earns alpha·ln s − cost·a. Its quality falls by one with
probability kappa, and rises by one with probability gamma·a, where it can. The bounds keep
kappa + gamma at most 1, so that staying never has a negative probability.

The design is that of assignment 7 in Kohei Kawaguchi's course on empirical industrial organisation.
"""

from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(
    levels: int = 5,
    beta: float = 0.95,
    alpha: float = 0.5,
    cost: float = 3.0,
    kappa: float = 0.1,
    gamma: float = 0.6,
) -> mn.Problem:
    if not isinstance(levels, int | np.integer) or levels < 2:
        raise mn.InputError(f"levels must be a whole number, at least 2, not {levels!r}.")

    def transition(theta: dict[str, Any], x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        falls, rises, s = theta["kappa"], theta["gamma"] * a[0], x["s"]
        lower, higher = np.maximum(s - 1, 1), np.minimum(s + 1, levels)
        return {"s": [(falls, lower), (1 - falls - rises, s), (rises, higher)]}

    game = mn.Game(
        players=1,
        states={"s": range(1, levels + 1)},
        beta=beta,
        features=lambda i, x, a: {"alpha": np.log(x["s"]), "cost": -a[0]},
        transition=transition,
    )
    parameters = [
        mn.Parameter("alpha", alpha),
        mn.Parameter("cost", cost),
        mn.Parameter("kappa", kappa, lower=0, upper=0.25, start=0.125),
        mn.Parameter("gamma", gamma, lower=0, upper=0.75, start=0.375),
    ]
    return mn.Problem(game, parameters, columns=mn.Columns(action="a"))
