"""The entry duopoly of Pesendorfer and Schmidt-Dengler (2008), which has five equilibria.

An active firm earns  monopoly + competition·(rival active) + entry·(1 − own last action).
An inactive one gets scrap·(own last action), which is held fixed. Each action's shock is normal
with variance 0.5. Equilibrium 1 is stable. At 2 and 3, which are not, NPL finds wrong values.
"""

from typing import Any

import mpec_npl as mn

# Near each equilibrium: the firms' probabilities of being active in states 00, 01, 10 and 11.
EQUILIBRIA = {
    1: [[0.73, 0.61, 0.80, 0.75], [0.28, 0.42, 0.22, 0.29]],
    2: [[0.615, 0.312, 0.831, 0.606], [0.528, 0.840, 0.303, 0.578]],
    3: [[0.576, 0.304, 0.842, 0.595], [0.576, 0.842, 0.304, 0.595]],
}


def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
    incumbent = x[f"lagged{i + 1}"]
    return {
        "monopoly": a[i],
        "competition": a[i] * a[1 - i],
        "entry": a[i] * (1 - incumbent),
        "scrap": (1 - a[i]) * incumbent,
    }


def formulation(equilibrium: int = 1, beta: float = 0.9) -> mn.Problem:
    if equilibrium not in EQUILIBRIA:
        raise mn.InputError(f"equilibrium must be 1, 2 or 3, not {equilibrium!r}.")
    game = mn.Game(
        players=2,
        states={"lagged1": [0, 1], "lagged2": [0, 1]},
        beta=beta,
        features=features,
        transition=lambda x, a: {"lagged1": a[0], "lagged2": a[1]},
        shocks=mn.Probit(variance=0.5),
    )
    parameters = [
        mn.Parameter("monopoly", 1.2),
        mn.Parameter("competition", -2.4),
        mn.Parameter("entry", -0.2),
        mn.Parameter("scrap", 0.1, fixed=True),
    ]
    columns = mn.Columns(action="active", lagged="lagged")
    return mn.Problem(game, parameters, columns=columns, equilibrium=EQUILIBRIA[equilibrium])
