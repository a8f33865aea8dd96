"""Partly irreversible investment: sell, wait or buy (Aguirregabiria and Mira 2000, §2.3).

The marginal product of capital is F_k = scale·η·k^(elasticity − 1), where η is productivity.
Capital is bought at a price c, with ln c normal (mean 0, deviation sigma), and sold at resale·c.
Its expected marginal value solves

    m(k, η) = E[F_k + δ·c·(buy + resale·sell) + βδ·wait·m(δk, η′) | η].

The firm buys if c < β·m(δk, η), and sells if resale·c > β·m(δk, η). The state `capital` is n in
k = δ⁻ⁿ, so depreciation is one step down the grid; the lowest point stays. Simulated states are
uniform. The paper gives no values; these are our choice.
"""

from typing import Any

import numpy as np

import mpec_npl as mn

PRODUCTIVITY = np.array([0.5, 1.0, 2.0])
MOVES = np.array([[0.8, 0.2, 0.0], [0.1, 0.8, 0.1], [0.0, 0.2, 0.8]])


def formulation(points: int = 9, beta: float = 0.95, delta: float = 0.75) -> mn.Problem:
    if not isinstance(points, int | np.integer) or not 3 <= points <= 30:
        raise mn.InputError(f"points must be a whole number from 3 to 30, not {points!r}.")
    if not (0 < beta < 1 and 0 < delta < 1):
        raise mn.InputError("beta and delta must lie strictly between 0 and 1.")
    expect = np.kron(np.eye(points), MOVES)
    older = (np.maximum(np.arange(points) - 1, 0)[:, None] * 3 + np.arange(3)).ravel()
    phi, quantile = mn.math.normal_cdf, mn.math.normal_quantile

    def psi(theta: dict[str, Any], ccp: Any, x: dict[str, Any]) -> Any:
        sell, wait, buy = ccp[0]
        elasticity, resale, sigma = theta["elasticity"], theta["resale"], theta["sigma"]
        log_capital = -np.log(delta) * x["capital"]
        product = theta["scale"] * mn.math.exp((elasticity - 1) * log_capital)
        # E[c; the firm trades], from the lognormal's truncated mean.
        traded = phi(quantile(buy) - sigma) + resale * phi(quantile(sell) + sigma)
        flow = x["productivity"] * product + delta * mn.math.exp(sigma**2 / 2) * traded
        carried = beta * delta * (expect * wait) @ np.eye(len(older))[older]
        value = mn.math.solve(np.eye(len(older)) - carried, expect @ flow)
        z = mn.math.log(beta * value[older]) / sigma
        buying, selling = phi(z), phi(mn.math.log(resale) / sigma - z)
        return np.stack([selling, 1 - selling - buying, buying])[None]

    parameters = [
        mn.Parameter("scale", 0.25, lower=0.01, upper=10, start=0.5),
        mn.Parameter("elasticity", 0.5, lower=0.05, upper=0.99, start=0.7),
        mn.Parameter("resale", 0.6, lower=0.05, upper=0.99, start=0.5),
        mn.Parameter("sigma", 0.4, lower=0.05, upper=2, start=0.6),
    ]
    states = {"capital": np.arange(points) - points // 2, "productivity": PRODUCTIVITY}
    model = mn.Mapping(psi, actions=[-1, 0, 1], states=states)
    return mn.Problem(model, parameters, columns=mn.Columns(unit="firm", action="investment"))
