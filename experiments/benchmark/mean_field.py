"""A mapping in which every state depends on all the others, through the mean probability."""

from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(states: int = 500) -> mn.Problem:
    def psi(theta: dict[str, Any], ccp: Any, x: dict[str, Any]) -> Any:
        pressure = (1 + x["z"] ** 2) * ccp[0, 1].mean()
        chance = mn.math.logistic(theta["a"] + theta["b"] * x["z"] - theta["c"] * pressure)
        return np.stack([1 - chance, chance])[None]

    return mn.Problem(
        mn.Mapping(psi, states={"z": np.linspace(-2, 2, states)}),
        [mn.Parameter("a", 0.5), mn.Parameter("b", 1.0), mn.Parameter("c", 1.0)],
    )
