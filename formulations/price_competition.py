"""Price competition with private costs (Aguirregabiria and Mira 2000, §2.2).

Two firms each choose one of three prices. Demand is logit in taste·quality − alpha·price, and unit
cost is exp(gamma0 + gamma1·quality + mu·ε), with ε standard normal and private. A firm prefers
price d to the next one up, d′, when its cost is below (d·D − d′·D′) / (D − D′), where D is its
expected demand. The paper gives no values; these are our choice. The scale mu is held fixed.
"""

from typing import Any

import numpy as np

import mpec_npl as mn

PRICES = np.array([4.0, 5.0, 6.0])
QUALITIES = [2.0, 2.5, 3.0]


def psi(theta: dict[str, Any], ccp: Any, x: dict[str, Any]) -> Any:
    quality = np.stack([x["quality1"], x["quality2"]])[:, None]
    appeal = mn.math.exp(theta["taste"] * quality - theta["alpha"] * PRICES[:, None])
    own, rival = appeal[:, :, None], appeal[::-1, None]
    demand = (own / (1 + own + rival) * ccp[::-1, None]).sum(axis=2)
    cutoff = np.diff(PRICES[:, None] * demand, axis=1) / np.diff(demand, axis=1)
    # No cost is below a negative cutoff.
    log_cutoff = mn.math.log(mn.math.if_positive(cutoff - 1e-3, cutoff, 1e-3))
    z = (log_cutoff - theta["gamma0"] - theta["gamma1"] * quality) / theta["mu"]
    low, high = mn.math.normal_cdf(z[:, 0]), mn.math.normal_cdf(-z[:, 1])
    return np.stack([low, 1 - low - high, high], axis=1)


def formulation(alpha: float = 0.8, taste: float = 1.4, mu: float = 0.4) -> mn.Problem:
    if not mu > 0:
        raise mn.InputError(f"mu must be positive, not {mu!r}.")
    states = {"quality1": QUALITIES, "quality2": QUALITIES}
    parameters = [
        mn.Parameter("alpha", alpha, lower=0.3, upper=10, start=1),
        mn.Parameter("taste", taste, lower=0, upper=10, start=1),
        mn.Parameter("gamma0", 1.4, start=1),
        mn.Parameter("gamma1", -0.1),
        mn.Parameter("mu", mu, lower=0.01, start=0.5, fixed=True),
    ]
    model = mn.Mapping(psi, players=2, actions=PRICES, states=states)
    return mn.Problem(model, parameters, columns=mn.Columns(action="price"))
