"""The static game of Pesendorfer and Schmidt-Dengler (2010), on which NPL is inconsistent.

P_i = 1 − F(−θ·P_j), where F is uniform on the unit interval but for normal tails of mass 1e-10.
The data come from the symmetric equilibrium P = 1 / (1 − θ), which is unstable. With
per_firm=true each firm has its own θ, and NPL is stable.
"""

from typing import Any

import numpy as np

import mpec_npl as mn

TAIL = 1e-10


def cdf(z: Any) -> Any:
    low = 2 * TAIL * mn.math.normal_cdf(z - TAIL)
    high = 1 - 2 * TAIL * mn.math.normal_cdf(1 - TAIL - z)
    return mn.math.if_positive(TAIL - z, low, mn.math.if_positive(1 - TAIL - z, z, high))


def formulation(theta: float = -2.0, per_firm: bool = False) -> mn.Problem:
    if not -10 <= theta <= -1:
        raise mn.InputError(f"theta must lie between -10 and -1, not {theta!r}.")
    names = ["theta1", "theta2"] if per_firm else ["theta", "theta"]

    def psi(values: dict[str, Any], ccp: Any, x: dict[str, Any]) -> Any:
        cutoff = np.stack([-values[names[i]] * ccp[1 - i, 1] for i in range(2)])
        return np.stack([cdf(cutoff), cdf(1 - cutoff)], axis=1)  # F is symmetric about one half

    return mn.Problem(
        mn.Mapping(psi, players=2),
        [mn.Parameter(name, theta, lower=-10, upper=-1) for name in dict.fromkeys(names)],
        columns=mn.Columns(action="active"),
        equilibrium=np.full((2, 1), 1 / (1 - theta)),
    )
