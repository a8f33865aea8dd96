"""Entry and exit on your own panel, with any number of firms.

An active firm earns  rs·size − rn·ln(1 + active rivals) − fc_i − ec·(1 − active last period),
an inactive one nothing, each plus a logit shock. Market size follows a Markov chain. Each of the
`covariates` adds its value times a coefficient of the same name; simulation draws it as N(0, 1).
With `symmetric` the firms are alike: they share one fixed cost, fc, and may be many more.

With data, `firms` and `sizes` are read from it, and size transitions are counted from it unless
`transition` gives counts or probabilities. The values of fc, rs, rn, ec and the covariates'
`effects` serve simulation only.

With `types` = H, a market of the unobserved type h = 2…H adds `shift`h to an active firm's payoff.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import mpec_npl as mn


def formulation(
    firms: int | None = None,
    beta: float = 0.95,
    transition: Any = None,
    sizes: Sequence[float] | None = None,
    log_size: bool = False,
    fc: Sequence[float] | None = None,
    rs: float = 1.0,
    rn: float = 1.0,
    ec: float = 1.0,
    covariates: str | Sequence[str] = (),
    effects: Sequence[float] | None = None,
    symmetric: bool = False,
) -> mn.Problem:
    if firms is None:
        firms = 3 if fc is None or (symmetric and np.size(fc) == 1) else np.size(fc)
    costs = fixed_costs(firms, fc, symmetric)
    if transition is None:
        labels, matrix = None, neighbouring_moves(5 if sizes is None else np.size(sizes))
    else:
        labels, matrix = mn.read_transition(transition)
    grid = np.arange(1, len(matrix) + 1) if labels is None else labels
    grid = grid if sizes is None else np.atleast_1d(sizes)
    if log_size and grid.min() <= 0:
        raise mn.InputError(f"log_size needs positive sizes, but one is {grid.min():g}.")
    lagged = ["lagged"] if firms == 1 else [f"lagged{i + 1}" for i in range(firms)]
    traits = covariates.split(",") if isinstance(covariates, str) else covariates
    slopes = np.full(np.size(traits), 0.5) if effects is None else np.atleast_1d(effects)
    if len(slopes) != np.size(traits):
        raise mn.InputError("effects must list one coefficient for each of the covariates.")

    def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        return {
            "fc" if symmetric else f"fc{i + 1}": -a[i],
            "rs": a[i] * (np.log(x["size"]) if log_size else x["size"]),
            "rn": -a[i] * np.log1p(sum(a) - a[i]),
            "ec": -a[i] * (1 - x[lagged[i]]),
            **{name: a[i] * x[name] for name in traits},
        }

    game = mn.Game(
        players=firms,
        states={"size": grid, **{name: [0, 1] for name in lagged}},
        beta=beta,
        features=features,
        exogenous={"size": matrix},
        transition=lambda x, a: dict(zip(lagged, a, strict=True)),
        covariates=traits,
        symmetric=symmetric and ["lagged"],
    )
    values = costs | {"rs": rs, "rn": rn, "ec": ec}
    return mn.Problem(
        game,
        [mn.Parameter(*pair) for pair in (*values.items(), *zip(traits, slopes, strict=True))],
        columns=mn.Columns(action="active", lagged="lagged"),
        covariates=(lambda rng, n: {k: rng.normal(size=n) for k in traits}) if traits else None,
        shift=[f"-{name}" for name in values if name.startswith("fc")],
    )


def fixed_costs(firms: int, fc: Sequence[float] | None, symmetric: bool) -> dict[str, float]:
    """The true fixed costs, by name."""
    if not isinstance(firms, int | np.integer) or not 1 <= firms <= (100 if symmetric else 13):
        raise mn.InputError(
            f"firms must be a whole number from 1 to 13, or to 100 if symmetric, not {firms!r}."
        )
    names = ["fc"] if symmetric else [f"fc{i + 1}" for i in range(firms)]
    costs = 1.9 - 0.1 * np.arange(len(names)) if fc is None else np.atleast_1d(fc)
    if symmetric and len(costs := np.unique(costs)) != 1:
        raise mn.InputError("Symmetric firms share one fixed cost. Give fc one value.")
    if len(costs) != len(names):
        raise mn.InputError(f"fc must list one fixed cost for each of the {firms} firms.")
    return dict(zip(names, costs, strict=True))


def neighbouring_moves(count: int) -> Any:
    """Size moves one step either way with probability 0.2, where it can."""
    steps = 0.2 * (np.eye(count, k=1) + np.eye(count, k=-1))
    return steps + np.diag(1 - steps.sum(axis=1))


def from_data(frame: pd.DataFrame, arguments: dict[str, Any]) -> dict[str, Any]:
    implied: dict[str, Any] = {}
    if arguments["firms"] is None:
        implied["firms"] = sum(name.startswith("active") for name in frame.columns)
    if arguments["transition"] is None:
        seen, implied["transition"] = mn.count_transitions(frame, "size")
        if arguments["sizes"] is None:
            implied["sizes"] = seen
        elif np.size(arguments["sizes"]) != len(seen) or not np.allclose(arguments["sizes"], seen):
            raise mn.InputError(
                f"sizes is {np.ravel(arguments['sizes']).tolist()}, but the data's sizes are "
                f"{seen.tolist()}. Leave sizes out, recode the column, or give a transition too."
            )
    elif arguments["sizes"] is None:
        labels, matrix = mn.read_transition(arguments["transition"])
        seen, positions = np.unique(frame["size"]), np.arange(len(matrix))
        # Labels 0, 1, ... are what a table gets by default, so the data's own values come first.
        unlabelled = labels is None or np.array_equal(labels, positions)
        if unlabelled and len(seen) == len(matrix):
            implied["sizes"] = seen
    return implied
