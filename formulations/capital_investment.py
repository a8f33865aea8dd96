"""Firms that invest in capital and share a market's revenue by it.

Firm i has capital k_i in 0 … levels − 1, and invests (a_i = 1) or not. It earns

    revenue·(1 + k_i) / Σ_j (1 + k_j) − upkeep·k_i − cost·a_i,

plus a logit shock. Next period its capital is k_i + a_i − d_i, clipped to the grid, where d_i is
one with probability `decay`, independently across firms.

Six firms with ten levels, a million states, are Aguirregabiria and Marcoux's (2019) example of the
curse of dimensionality. With `symmetric` the rivals are unordered, which leaves 20,020 states. The
payoff and the values are our choice.
"""

from numbers import Real
from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(
    firms: int = 6,
    levels: int = 10,
    decay: float = 0.4,
    beta: float = 0.95,
    symmetric: bool = False,
    revenue: float = 20.0,
    upkeep: float = 0.3,
    cost: float = 1.5,
) -> mn.Problem:
    most = 100 if symmetric else 13
    if not isinstance(firms, int | np.integer) or not 1 <= firms <= most:
        raise mn.InputError(f"firms must be a whole number from 1 to {most}, not {firms!r}.")
    if not isinstance(levels, int | np.integer) or levels < 2:
        raise mn.InputError(f"levels must be a whole number of at least 2, not {levels!r}.")
    if not issubclass(type(decay), Real) or not 0 <= decay <= 1:
        raise mn.InputError(f"decay is a probability, so it must lie in [0, 1], not {decay!r}.")
    capitals = ["capital"] if firms == 1 else [f"capital{i + 1}" for i in range(firms)]

    def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        own = x[capitals[i]]
        share = (1 + own) / sum(1 + x[name] for name in capitals)
        return {"revenue": share, "upkeep": -own, "cost": -a[i]}

    def transition(x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        return {
            name: [
                (1 - decay, np.clip(x[name] + invests, 0, levels - 1)),
                (decay, np.clip(x[name] + invests - 1, 0, levels - 1)),
            ]
            for name, invests in zip(capitals, a, strict=True)
        }

    game = mn.Game(
        players=firms,
        states=dict.fromkeys(capitals, range(levels)),
        beta=beta,
        features=features,
        transition=transition,
        symmetric=symmetric,
    )
    values = {"revenue": revenue, "upkeep": upkeep, "cost": cost}
    return mn.Problem(
        game,
        [mn.Parameter(name, value) for name, value in values.items()],
        columns=mn.Columns(action="invest"),
    )
