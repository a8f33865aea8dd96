"""Newton's method for a smooth maximum over a box, for a handful of unknowns."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from mpec_npl.arrays import Array
from mpec_npl.numerics.resources import check_time

_FLAT = 1e-14


class Expansion(NamedTuple):
    """An objective's value, gradient (K,) and curvature (K, K): minus its Hessian, or a proxy."""

    value: float
    gradient: Array
    curvature: Array


Objective: TypeAlias = Callable[[Array], Expansion]


class Box(NamedTuple):
    """Bounds on each unknown, (K,) each."""

    lower: Array
    upper: Array

    def clip(self, point: Array) -> Array:
        """The nearest point of the box."""
        inside: Array = np.minimum(np.maximum(point, self.lower), self.upper)
        return inside


def _cholesky(matrix: Array) -> Array | None:
    factor, failed = dpotrf(matrix)
    pivots = zip(factor.diagonal().tolist(), matrix.diagonal().tolist(), strict=True)
    clear = not failed and all(root * root > _FLAT * entry for root, entry in pivots)
    return factor if clear else None


def _scaled_spectrum(matrix: Array) -> tuple[Array, Array, Array]:
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale = np.where(scale > 1e-100, scale, np.inf)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors, scale


def is_concave(curvature: Array) -> bool:
    """Whether the curvature is positive semidefinite, up to rounding."""
    return _cholesky(curvature) is not None or bool(_scaled_spectrum(curvature)[0][0] > -1e-7)


def solve_curvature(curvature: Array, right: Array) -> Array:
    """C⁻¹b, with negative eigenvalues reflected and flat directions left alone."""
    factor = _cholesky(curvature)
    if factor is not None:
        solution: Array = dpotrs(factor, right)[0]
        return solution
    values, vectors, scale = _scaled_spectrum(curvature)
    kept = np.abs(values) > _FLAT
    basis = vectors[:, kept] / scale[:, None]
    reflected: Array = (basis / np.abs(values[kept])) @ (basis.T @ right)
    return reflected


def box_step(gradient: Array, curvature: Array, point: Array, box: Box) -> Array:
    """The d that maximises g′d − ½ d′Cd with point + d in the box, by an active-set method."""
    target = solve_curvature(curvature, gradient)
    lower, upper = box.lower - point, box.upper - point
    if ((target >= lower) & (target <= upper)).all():
        return target
    if not is_concave(curvature):  # on a saddle's model the step could lead downhill
        values, vectors, scale = _scaled_spectrum(curvature)
        root = vectors * np.where(np.isfinite(scale), scale, 0)[:, None]
        curvature = (root * np.abs(values)) @ root.T
    step, held = np.zeros_like(point), np.zeros(len(point), dtype=bool)
    for _ in range(4 * len(point)):
        move, free = np.zeros_like(step), ~held
        if free.any():
            slope = gradient - curvature @ step
            move[free] = solve_curvature(curvature[np.ix_(free, free)], slope[free])
        wall = np.where(move > 0, upper, lower)
        room = np.divide(wall - step, move, out=np.full_like(step, np.inf), where=move != 0)
        first = room.argmin()
        step += min(room[first], 1.0) * move
        if room[first] < 1:
            step[first], held[first] = wall[first], True
            continue
        inward = held * (gradient - curvature @ step) * np.where(step >= upper, -1, 1)
        if inward.max() <= 0:
            break
        held[inward.argmax()] = False
    return step


def maximise(
    objective: Objective, start: Array, box: Box, tolerance: float, ridge: Array | float = 0.0
) -> Array:
    """Damped Newton steps until one promises a gain below `tolerance`; that one is taken too.

    The objective is never positive, like a log-likelihood. `ridge` is added to its curvature. No
    step depends on the unknowns' units.
    """
    point, here = start, objective(start)
    for _ in range(100):
        check_time()
        if not math.isfinite(here.value + here.curvature.sum()):
            raise FloatingPointError("the objective is not finite")
        step = box_step(here.gradient, here.curvature + ridge, point, box)
        gain = here.gradient @ step
        if gain < tolerance:
            return box.clip(point + step)
        moved = line_search(objective, point, step, here, box)
        if moved is None:
            break
        point, here = moved
    return point


def line_search(
    objective: Objective, point: Array, step: Array, here: Expansion, box: Box
) -> tuple[Array, Expansion] | None:
    """Armijo backtracking, which allows for rounding in the objective."""
    gain = here.gradient @ step
    # The objective cannot rise above zero, so a step that promises far more than that is too long.
    length = min(1.0, 10 * abs(here.value) / (gain + 1e-300))
    for _ in range(30):
        trial = box.clip(point + length * step)
        there = objective(trial)
        if there.value >= here.value + 1e-4 * length * gain - 1e-13 * abs(here.value):
            return trial, there
        length *= 0.4
    return None
