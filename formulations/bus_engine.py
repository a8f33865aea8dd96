"""Rust's (1987) bus engine replacement.

Keeping the engine costs 0.001·theta11·state, or 0.01·theta11·√state (cost="sqrt"), or
0.001·theta11·state + 0.00001·theta12·state² (cost="quadratic"). Replacing it costs rc, and the bus
then moves as from state 0. The state rises by `increment`; the last state absorbs overflow.

With data, the increments' probabilities are their frequencies. Otherwise they, rc and theta11 are
those of Su and Judd's (2012) simulations, which use states=175. theta12 = 1 is our choice.

With joint=true they are estimated with the costs, by the full likelihood. The parameter stop0 is
then the probability of an increment of 0, stop1 that of 1 given at least 1, and so on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import mpec_npl as mn

INCREMENTS = np.array([0.0937, 0.4475, 0.4459, 0.0127, 0.0002])
COSTS = {
    "linear": {"theta11": (1e-3, 1.0)},
    "sqrt": {"theta11": (1e-2, 0.5)},
    "quadratic": {"theta11": (1e-3, 1.0), "theta12": (1e-5, 2.0)},
}


def formulation(
    states: int = 90,
    beta: float = 0.9999,
    cost: str = "linear",
    increments: Sequence[float] | None = None,
    rc: float = 11.7257,
    theta11: float = 2.4569,
    theta12: float = 1.0,
    joint: bool = False,
) -> mn.Problem:
    if not isinstance(cost, str) or cost not in COSTS:
        raise mn.InputError(f"cost must be one of {', '.join(COSTS)}, not {cost!r}.")
    if not isinstance(states, int | np.integer) or states < 2:
        raise mn.InputError(f"states must be a whole number, at least 2, not {states!r}.")
    chances = INCREMENTS if increments is None else np.atleast_1d(increments)
    stops = [
        mn.Parameter(f"stop{j}", chances[j] / chances[j:].sum(), lower=0, upper=1, start=0.5)
        for j in (range(len(np.trim_zeros(chances, "b")) - 1) if joint else ())
    ]

    def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        kept = x["state"] * (1 - a[0])
        upkeep = {name: -scale * kept**power for name, (scale, power) in COSTS[cost].items()}
        return {"rc": -a[0], **upkeep}

    def transition(theta: dict[str, Any], x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        kept, steps = x["state"] * (1 - a[0]), chances
        if joint:
            ends = np.array([*(theta[stop.name] for stop in stops), 1])
            steps = ends * np.cumprod([1, *(1 - ends[:-1])])
        return {"state": [(p, np.minimum(kept + j, states - 1)) for j, p in enumerate(steps)]}

    values = {"rc": rc, "theta11": theta11, "theta12": theta12}
    return mn.Problem(
        mn.Game(
            players=1,
            states={"state": range(states)},
            beta=beta,
            features=features,
            transition=transition,
            outcomes={"state": "increment"},
        ),
        [mn.Parameter(name, values[name]) for name in ["rc", *COSTS[cost]]] + stops,
        columns=mn.Columns(unit="bus", action="replace", extra=("increment",)),
        derived={"increment": lambda x, a, now: now["state"] - x["state"] * (1 - a[0])},
    )


def from_data(frame: pd.DataFrame, arguments: dict[str, Any]) -> dict[str, Any]:
    if arguments["increments"] is not None:
        return {}
    if "increment" not in frame:
        frame = with_increments(frame)
    steps, states = frame["increment"].to_numpy(float), arguments["states"]
    wrong = (steps < 0) | (steps >= states) | (steps % 1 != 0)
    if wrong.any():
        raise mn.InputError(
            f"An increment is {steps[wrong][0]:g}; it must be a whole number from 0 to "
            f"{states - 1}. After a replacement, count it from state 0."
        )
    # A move that began near the last state may have been cut short by it.
    whole = frame["state"].to_numpy(float) - steps + steps.max() < states
    counts = np.bincount(steps[whole if whole.any() else ...].astype(int))
    return {"increments": counts / counts.sum()}


def with_increments(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows whose increment follows from the month before."""
    before = frame.shift()
    follows = (frame["bus"] == before["bus"]) & (frame["period"] == before["period"] + 1)
    if not follows.any():
        raise mn.InputError("No bus is seen in two months running. Give `increments`.")
    steps = frame["state"] - before["state"] * (1 - before["replace"])
    return frame.assign(increment=steps)[follows]
