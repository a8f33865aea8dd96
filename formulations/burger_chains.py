"""Burger King (1) and McDonald's (2) open stores in districts that differ (Toivanen and Waterson).

Each year a chain opens one store or none. With n its stores after opening, g = n less the rival's
and S the district's population, a chain with n > 0 earns

    S·(vp0 + vp1·g + vp2·g²) − fc0 − fc1·n − fc2·n² + n·(density, gdp, rent, tax)·γ,

plus a normal shock of variance 0.5 on each action. vp2 and γ are common to both chains. Stores
never close, and a stock stops at `stores`. Simulated districts begin with few stores, and are of
`kinds` kinds, with covariates uniform on [0.5, 2]; those and the values are ours.
"""

from typing import Any

import numpy as np

import mpec_npl as mn

TRAITS = ("density", "gdp", "rent", "tax")
OWN = {
    "bk": {"vp0": 0.12, "vp1": 0.01, "fc0": 0.07, "fc1": 0.12, "fc2": 0.002},
    "mcd": {"vp0": 0.16, "vp1": 0.02, "fc0": 0.09, "fc1": 0.11, "fc2": 0.002},
}
COMMON = {"vp2": -0.001, "density": 0.02, "gdp": 0.02, "rent": -0.01, "tax": -0.01}


def features(i: int, x: dict[str, Any], a: list[Any]) -> dict[str, Any]:
    n, rival = (x[f"stores{j + 1}"] + a[j] for j in (i, 1 - i))
    demand, gap = (n > 0) * x["population"], n - rival
    own = {"vp0": demand, "vp1": demand * gap, "fc0": -1 * (n > 0), "fc1": -n, "fc2": -(n**2)}
    common = {"vp2": demand * gap**2, **{name: n * x[name] for name in TRAITS}}
    return {f"{name}_{list(OWN)[i]}": z for name, z in own.items()} | common


def formulation(stores: int = 14, kinds: int = 100, beta: float = 0.95) -> mn.Problem:
    for name, count in {"stores": stores, "kinds": kinds}.items():
        if not isinstance(count, int | np.integer) or not 1 <= count <= 1_000_000:
            raise mn.InputError(f"{name} must be a whole number from 1 to 1000000, not {count!r}.")
    stocks, rng = ["stores1", "stores2"], np.random.default_rng(0)
    game = mn.Game(
        players=2,
        states=dict.fromkeys(stocks, range(stores + 1)),
        covariates=["population", *TRAITS],
        beta=beta,
        features=features,
        transition=lambda x, a: {k: np.minimum(x[k] + a[i], stores) for i, k in enumerate(stocks)},
        shocks=mn.Probit(0.5),
        distribution=lambda x: 0.5 ** (x["stores1"] + x["stores2"]),
    )
    values = {f"{k}_{chain}": value for chain, own in OWN.items() for k, value in own.items()}
    return mn.Problem(
        game,
        [mn.Parameter(name, value) for name, value in (values | COMMON).items()],
        columns=mn.Columns(action="opens"),
        covariates={name: rng.uniform(0.5, 2, kinds) for name in game.space.covariates},
    )
