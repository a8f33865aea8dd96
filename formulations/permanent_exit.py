"""Entry, and exit for good.

A firm that is active earns a0 + a1·demand, less `entry` if it is no incumbent. One that is not
active has left for ever, and gets `scrap` if it was an incumbent. A new potential entrant then
takes its place. With several `firms`, each active rival costs rn. Demand is 0 or 1.

The scrap value is not identified apart from a0 and the entry cost, so it is held fixed.
"""

from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(
    firms: int = 1,
    beta: float = 0.9,
    a0: float = -0.5,
    a1: float = 1.0,
    entry: float = 1.5,
    rn: float = 0.5,
    scrap: float = 0.0,
) -> mn.Problem:
    if not isinstance(firms, int | np.integer) or not 1 <= firms <= 13:
        raise mn.InputError(f"firms must be a whole number from 1 to 13, not {firms!r}.")
    columns = mn.Columns(action="active", lagged="incumbent")
    incumbent = columns.lags(firms)

    def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        own = {"a0": a[i], "a1": a[i] * x["demand"], "entry": -a[i] * (1 - x[incumbent[i]])}
        rivals = {"rn": -a[i] * (sum(a) - a[i])} if firms > 1 else {}
        return own | rivals | {"scrap": (1 - a[i]) * x[incumbent[i]]}

    game = mn.Game(
        players=firms,
        states={"demand": [0, 1], **{name: [0, 1] for name in incumbent}},
        beta=beta,
        features=features,
        exogenous={"demand": [[0.8, 0.2], [0.3, 0.7]]},
        transition=lambda x, a: dict(zip(incumbent, a, strict=True)),
        terminal=lambda i, x, a: a[i] == 0,
    )
    values = {"a0": a0, "a1": a1, "entry": entry} | ({"rn": rn} if firms > 1 else {})
    parameters = [mn.Parameter(name, value) for name, value in values.items()]
    return mn.Problem(
        game, [*parameters, mn.Parameter("scrap", scrap, fixed=True)], columns=columns
    )
