"""Statistics over replications, each with its Monte Carlo standard error.

Each takes the values (n,) of independent samples. What n is too small to give is NaN. Values are
scaled before they are squared, since a diverged fit may be as large as a float can be.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpec_npl.arrays import Array

Z95 = 1.959963984540054


class Statistic(NamedTuple):
    """A value and its Monte Carlo standard error."""

    value: float = math.nan
    mcse: float = math.nan


def mean(x: Array) -> Statistic:
    """The mean, with error s / √n."""
    if not len(x):
        return Statistic()
    unit, scale = _scaled(x)
    return Statistic(scale * float(unit.mean()), scale * _error(unit))


def rms(x: Array) -> Statistic:
    """r = √mean(x²), with error se(mean(x²)) / 2r by the delta method."""
    if not len(x):
        return Statistic()
    unit, scale = _scaled(x)
    root = math.sqrt(np.mean(unit**2))
    return Statistic(scale * root, scale * (_error(unit**2) / (2 * root or 1)))


def sd(x: Array) -> Statistic:
    """The standard deviation. Its error uses the fourth moment, so assumes no normality."""
    if len(x) < 2:
        return Statistic()
    unit, scale = _scaled(x)
    value, error = rms(unit - unit.mean())
    factor = math.sqrt(len(x) / (len(x) - 1))
    # Two values are always equally far from their mean, which says nothing of the error.
    return Statistic(value * factor * scale, error * factor * scale if len(x) > 2 else math.nan)


def median(x: Array) -> Statistic:
    """The median. Its error is the width of the order statistics' 95% interval over 2z."""
    if len(x) < 2:
        return Statistic(*x.tolist())
    unit, scale = _scaled(x)
    reach = min(Z95 / (2 * math.sqrt(len(x))), 0.5)
    low, middle, high = np.quantile(unit, [0.5 - reach, 0.5, 0.5 + reach]).tolist()
    return Statistic(scale * middle, scale * ((high - low) / (4 * reach * math.sqrt(len(x)))))


def share(events: NDArray[Any]) -> Statistic:
    """A frequency p, with error √(p(1 − p) / n)."""
    if not len(events):
        return Statistic()
    p = float(np.mean(events))
    return Statistic(p, math.sqrt(p * (1 - p) / len(events)))


def rms_contrast(x: Array, y: Array) -> tuple[Statistic, Statistic]:
    """rms(x) − rms(y) and rms(x) / rms(y), where x[i] and y[i] come from the same sample."""
    if not len(x):
        return Statistic(), Statistic()
    a, b = rms(x).value, rms(y).value
    # Each sample's influence on ln rms, up to a constant.
    u, v = (x / (a or 1)) ** 2 / 2, (y / (b or 1)) ** 2 / 2
    top = max(a, b) or 1
    difference = Statistic(a - b, top * _error(a / top * u - b / top * v))
    ratio = a / b if b else (math.inf if a else 1.0)
    return difference, Statistic(ratio, ratio * _error(u - v))


def _scaled(x: Array) -> tuple[Array, float]:
    # A power of two, so that scaling loses no digit.
    scale = math.ldexp(0.5, math.frexp(float(np.abs(x).max()))[1])
    return x / scale, scale


def _error(x: Array) -> float:
    return float(x.std(ddof=1)) / math.sqrt(len(x)) if len(x) > 1 else math.nan
