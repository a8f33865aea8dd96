"""A grid for a continuous state."""

import math
from numbers import Real

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count


def rouwenhorst(
    points: int, persistence: float, sd: float, mean: float = 0.0
) -> tuple[Array, Array]:
    """A Markov chain for x′ = mean + persistence · (x − mean) + sd · ε, by Rouwenhorst's method.

    The chain has the process's conditional mean and variance at every point, and its long-run
    mean, variance and autocorrelation, however persistent it is.

    Args:
        points: The size of the grid, which is evenly spaced.
        persistence: The autocorrelation, between −1 and 1.
        sd: The standard deviation of the innovation.
        mean: The long-run mean.

    Returns:
        The grid, for a `Game`'s `states`, and the transition matrix, for its `exogenous`.

    Example:
        >>> import mpec_npl as mn
        >>> grid, matrix = mn.rouwenhorst(2, persistence=0.6, sd=0.8)
        >>> grid.round(6).tolist(), matrix.round(6).tolist()
        ([-1.0, 1.0], [[0.8, 0.2], [0.2, 0.8]])
    """
    from scipy.stats import binom

    check_count("points", points, 2, 1000)
    for name, value, lower, upper in [
        ("persistence", persistence, -1, 1),
        ("sd", sd, 0, math.inf),
        ("mean", mean, -math.inf, math.inf),
    ]:
        if not isinstance(value, Real) or not lower < float(value) < upper:
            raise InputError(f"{name} must be a number in ({lower}, {upper}), not {value!r}.")
    # The state counts how many of points − 1 switches are on. Each stays as it is by this chance.
    switches, stay = points - 1, (1 + persistence) / 2
    rows = [
        np.convolve(
            binom.pmf(range(on + 1), on, stay),
            binom.pmf(range(points - on), switches - on, 1 - stay),
        )
        for on in range(points)
    ]
    reach = sd * math.sqrt(switches / (1 - persistence**2))
    return mean + np.linspace(-reach, reach, points), np.array(rows)
