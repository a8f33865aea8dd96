"""Critical values and χ² tests."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, unknown


class ChiSquare(NamedTuple):
    """A test statistic that is χ² with `df` degrees of freedom under the null."""

    statistic: float
    df: int
    p_value: float

    def __str__(self) -> str:
        return f"χ²({self.df}) = {self.statistic:.2f}, p = {self.p_value:.2g}"

    @staticmethod
    def of(statistic: float, df: int) -> "ChiSquare":
        """The test with its p-value."""
        return ChiSquare(float(statistic), df, float(special.chdtrc(df, statistic)))


def critical_value(level: float) -> float:
    """The z of a two-sided normal interval."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(special.ndtri((1 + level) / 2))


def wald(
    theta: Mapping[str, float],
    covariance: Array,
    null: Mapping[str, float] | Callable[[dict[str, float]], Any],
) -> ChiSquare:
    """r′ (R V R′)⁻¹ r for restrictions r(θ) = 0, with R = ∂r/∂θ′ by central differences."""

    if not (callable(null) or isinstance(null, Mapping)):
        raise InputError('Give the null as values by name, such as {"rn": 0}, or as a function.')

    def restrictions(values: Array) -> Array:
        named = dict(zip(theta, values.tolist(), strict=True))
        try:
            gaps = null(named) if callable(null) else [named[k] - v for k, v in null.items()]
        except KeyError as error:
            raise unknown("free parameter", error.args[0], theta) from None
        return np.atleast_1d(np.asarray(gaps, dtype=float))

    point = np.array(list(theta.values()))
    # Steps and ranks are in each parameter's own units.
    sizes = np.fmax(np.abs(point), np.sqrt(covariance.diagonal()))
    sizes[sizes == 0] = 1
    shifts = 1e-6 * np.diag(sizes)
    slopes = np.array(
        [(restrictions(point + h) - restrictions(point - h)) / h.sum() / 2 for h in shifts]
    )
    used = (slopes != 0).any(axis=1)
    if lacking := [
        k for k, bad in zip(theta, used & np.isnan(covariance.diagonal()), strict=True) if bad
    ]:
        raise InputError(f"{', '.join(lacking)} has no standard error, so it cannot be tested.")
    spread = slopes[used].T @ covariance[np.ix_(used, used)] @ slopes[used]
    effects = slopes * sizes[:, None]
    effects /= np.linalg.norm(effects, axis=0) + 1e-300
    if not used.any() or np.linalg.matrix_rank(effects, rtol=1e-8) < len(spread):
        raise InputError("The restrictions are empty or repeat one another. State each one once.")
    scale = np.sqrt(spread.diagonal())
    if not (scale > 0).all() or np.linalg.eigvalsh(spread / np.outer(scale, scale))[0] < 1e-12:
        raise InputError(
            "The restrictions' covariance is singular. Test fewer, or take more draws."
        )
    gaps = restrictions(point)
    return ChiSquare.of(float(gaps @ np.linalg.solve(spread, gaps)), len(gaps))
