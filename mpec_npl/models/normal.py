"""The normal distribution as CasADi functions of one number, in elementary operations."""

import math
from functools import cache
from typing import Any


@cache
def cdf_function() -> Any:
    """Φ(x).

    Pyomo and the .nl format have no error function. The midpoint rule on erfc's integral, with the
    residue of its pole (Chiarella and Reichel), is exact to 1e-16.
    """
    import casadi

    x = casadi.SX.sym("x")
    z = -x / math.sqrt(2)
    square = z * z
    nodes = [((k + 0.5) / 2) ** 2 for k in range(12)]
    series = sum(math.exp(-node) / (square + node) for node in nodes)
    twice = z * casadi.exp(-square) * series / math.pi + (1 - casadi.tanh(2 * math.pi * z))
    # The far tail must not underflow to a zero that would pass for rounding.
    return casadi.Function("normal_cdf", [x], [twice / 2 + 1e-300])


@cache
def quantile_function() -> Any:
    """Φ⁻¹(p): Hastings' approximation, then Newton's steps on ln Φ.

    CasADi's own erfinv is off by up to 1e-6, and by more in the tails.
    """
    import casadi

    p = casadi.SX.sym("p")
    log_tail = casadi.log(casadi.if_else(p < 0.5, p, 1 - p))
    t = casadi.sqrt(-2 * log_tail)
    z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(3):
        log_cdf = casadi.log(cdf_function()(z))
        z -= (log_cdf - log_tail) * casadi.exp(log_cdf + z * z / 2) * math.sqrt(2 * math.pi)
    return casadi.Function("normal_quantile", [p], [casadi.if_else(p < 0.5, z, -z)])
