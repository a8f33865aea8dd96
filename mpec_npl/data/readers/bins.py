"""Continuous variables as a few numbered classes."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import compact, show
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.space import locate

MAX_VALUES = 100
#: A number of quantile bins, the cut points, or "nearest" for the model's own grid.
Bins: TypeAlias = int | Sequence[float] | str


def how_to_bin(name: str) -> str:
    """The advice that ends every message about a continuous variable."""
    return (
        f"Bin it with --bins {name}=5 for quantiles or --bins {name}=10,20,30 for cut points "
        f"(in Python, bins={{{name!r}: 5}})."
    )


def cut(values: Array, name: str, bins: Bins, means: bool) -> tuple[Array, str]:
    """Each value's bin, from 1 or as its mean, and a note. A bin includes its upper edge."""
    if isinstance(bins, Sequence | np.ndarray):
        edges = _cut_points(name, bins)
    else:
        check_count(f"The number of bins of {name}", bins, 2, MAX_VALUES)
        edges = np.quantile(values, np.arange(1, bins) / bins, method="inverted_cdf")
    number = np.searchsorted(edges, values) + 1
    sizes = np.bincount(number, minlength=len(edges) + 2)[1:]
    listed = ", ".join(map(show, edges))
    if not sizes.all():
        raise InputError(
            f"Bin {sizes.argmin() + 1} of {name} would be empty: the cut points are {listed}, and "
            f"the values run from {show(values.min())} to {show(values.max())}. "
            "Ask for fewer bins, or give other cut points."
        )
    if not means:
        return compact(number), f"{name} was cut into bins 1 to {len(sizes)} at {listed}."
    centres = np.bincount(number - 1, weights=values) / sizes
    shown = ", ".join(f"{centre:.6g}" for centre in centres)
    return centres[number - 1], f"{name} was cut at {listed} into bins with the means {shown}."


def snap(values: Array, name: str, grid: Array) -> tuple[Array, str]:
    """The nearest point of a grid for each value, and a note."""
    outside = np.count_nonzero((values < grid[0]) | (values > grid[-1]))
    return grid[locate(values, grid)[0]], (
        f"{name} was moved to the nearest of {len(grid)} points from {grid[0]:g} to {grid[-1]:g}; "
        f"{outside:,} of its values lay beyond them."
    )


def _cut_points(name: str, points: object) -> Array:
    try:
        edges = np.array(points, dtype=float)
    except (TypeError, ValueError):
        edges = np.array(np.nan)
    if (
        edges.ndim != 1
        or not edges.size
        or not np.isfinite(edges).all()
        or (np.diff(edges) <= 0).any()
    ):
        raise InputError(
            f"The bins of {name} must be a whole number, a list of increasing cut points or, "
            f"for a state variable, 'nearest', not {points!r}."
        )
    check_count(f"The number of bins of {name}", len(edges) + 1, 2, MAX_VALUES)
    return edges
