"""Large solves that start from the last one, and are no more exact than they need to be.

An estimator solves nearly the same system many times. Within one job, each solve starts from
the last solution for the same purpose. Within `loosely`, it only improves on that start, so that
values and CCPs converge together. Only residuals need double precision: the corrections are found
in single precision, which is twice as quick.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.linear import Product, gmres, lengths
from mpec_npl.numerics.resources import job_memory

_change: ContextVar[float] = ContextVar("change", default=0.0)

# A loose solve cuts its residual by this factor, and at least to this share of the last change.
_LOOSE_CUT, _SHARE_OF_CHANGE = 0.05, 0.01
# Single precision is trusted to cut a residual by this factor.
_SINGLE_CUT = 1e-4
# So many solutions are kept. At a million states each takes up to 200 MB.
_REMEMBERED = 5


class System(NamedTuple):
    """I − A on arrays (k, m, n): k directions, each with m independent systems of size n.

    `product` gives A x as a new array, and `precondition` roughly (I − A)⁻¹ x. Both keep the
    precision of x.
    """

    product: Product
    precondition: Product


@contextmanager
def loosely(change: float) -> Iterator[None]:
    """Let solves serve one step of an iteration whose probabilities last moved by `change`."""
    token = _change.set(change)
    try:
        yield
    finally:
        _change.reset(token)


def solve(system: System, rows: Array, tolerance: float, purpose: Hashable = None) -> Array:
    """x with (I − A) x = b to a relative `tolerance`. With a `purpose`, x is remembered."""
    kept = None if purpose is None else job_memory()
    key, sizes = (purpose, rows.shape), lengths(rows)
    if kept is not None and key in kept:
        solution = kept.pop(key)
        residual = _residual(system, rows, solution)
        useless = ~(lengths(residual) < sizes)
        solution[useless], residual[useless] = 0, rows[useless]
    else:
        solution, residual = np.zeros(rows.shape), rows
    loose = np.minimum(_LOOSE_CUT * lengths(residual), _SHARE_OF_CHANGE * _change.get() * sizes)
    _refine(system, rows, solution, residual, np.maximum(tolerance * sizes, loose))
    if kept is not None:
        kept[key] = solution.copy()
        if len(kept) > _REMEMBERED:
            del kept[next(iter(kept))]
    return solution


def _residual(system: System, rows: Array, solution: Array) -> Array:
    residual = system.product(solution)
    residual -= solution
    residual += rows
    return residual


def _refine(system: System, rows: Array, solution: Array, residual: Array, target: Array) -> None:
    """Correct `solution` until each residual is within its target, (k, m)."""
    size = lengths(residual)
    if not np.isfinite(size).all():
        raise np.linalg.LinAlgError("the linear system is not finite")
    left, single = np.arange(len(rows)), True
    while (open_ := (size > target[left]).any(axis=1)).any():
        if not open_.all():
            left, size, residual = left[open_], size[open_], residual[open_]
        scale = np.where(size > 0, size, 1.0)
        wanted = np.where(size > 0, target[left] / scale, 1.0)
        unit = np.empty(residual.shape, np.float32 if single else float)
        np.divide(residual, scale[..., None], out=unit, casting="same_kind")
        try:
            correction = _correct(system, unit, np.maximum(wanted, single * _SINGLE_CUT))
        except np.linalg.LinAlgError:
            if not single:
                raise
            single = False
            continue
        for k, direction in enumerate(left):
            solution[direction] += correction[k] * scale[k, :, None]
        unfinished = (wanted < single * _SINGLE_CUT).any(axis=1)
        if not unfinished.any():
            return
        left, before = left[unfinished], size[unfinished]
        some = slice(None) if len(left) == len(rows) else left
        residual = _residual(system, rows[some], solution[some])
        size = lengths(residual)
        # An ill-conditioned system, or the floor that rounding sets, defeats single precision.
        single = bool((size <= np.maximum(0.1 * before, target[left])).all())


def _correct(system: System, rows: Array, tolerances: Array) -> Array:
    """GMRES on the preconditioned system."""

    def product(flat: Array) -> Array:
        vector = flat.reshape(rows.shape)
        near = system.precondition(vector)
        image = system.product(near)
        if near is not vector:
            image += vector
            image -= near
        return image.reshape(flat.shape)

    found = gmres(product, rows.reshape(tolerances.size, -1), tolerances.ravel())
    return system.precondition(found.reshape(rows.shape))
