"""Bus engine replacement over a finite horizon, after Arcidiacono and Miller (2011).

Keeping the engine earns theta0 + theta1·mileage + theta2·branded, and replacing it nothing. Mileage
then rises, from 0 after a replacement, by an exponential amount whose rate is the bus's route
`usage`. It is rounded down to a grid of `points` values from 0 to 25, whose top absorbs.

Simulated buses begin with new engines. Their usage is 0.25, 0.26, … or 1.25, and half are branded.
"""

from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(
    horizon: int = 20,
    points: int = 201,
    beta: float = 0.9,
    theta0: float = 2.0,
    theta1: float = -0.15,
    theta2: float = 1.0,
) -> mn.Problem:
    if not isinstance(points, int | np.integer) or points < 2:
        raise mn.InputError(f"points must be a whole number, at least 2, not {points!r}.")
    grid = np.linspace(0, 25, points)

    def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        return {"theta0": a[0], "theta1": a[0] * x["mileage"], "theta2": a[0] * x["branded"]}

    def transition(x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
        beyond = [*(np.exp(-x["usage"] * step) for step in grid), 0]
        ends = [np.minimum(a[0] * x["mileage"] + step, 25) for step in grid]
        return {"mileage": [(beyond[j] - beyond[j + 1], end) for j, end in enumerate(ends)]}

    game = mn.Game(
        players=1,
        states={"mileage": grid},
        covariates=["usage", "branded"],
        beta=beta,
        horizon=horizon,
        features=features,
        transition=transition,
        distribution=lambda x: x["mileage"] == 0,
    )
    values = {"theta0": theta0, "theta1": theta1, "theta2": theta2}
    return mn.Problem(
        game,
        [mn.Parameter(name, value) for name, value in values.items()],
        columns=mn.Columns(unit="bus", action="keep"),
        covariates=buses,
    )


def buses(rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {"usage": rng.integers(25, 126, count) / 100, "branded": rng.integers(0, 2, count)}
