"""Large solves that start from the last one, and are no more exact than they need to be.

An estimator solves nearly the same system many times. Within one job, each solve starts from
the last solution for the same purpose. Within `loosely`, it only improves on that start, so that
values and CCPs converge together. Only residuals need double precision: the corrections are found
in single precision, which is twice as quick.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.numerics.linear import Product, gmres, lengths
from mpec_npl.numerics.resources import job_memory

# A loose solve cuts its residual by this factor, and at least to this share of the last change.
_LOOSE_CUT, _SHARE_OF_CHANGE = 0.25, 0.03
# Single precision is trusted to cut a residual by this factor.
_SINGLE_CUT = 1e-5
# So many solutions are kept. At a million states each takes up to 200 MB.
_REMEMBERED = 5


class System(NamedTuple):
    """I − A on arrays (k, m, n): k directions, each with m independent systems of size n.

    `product` gives A x as a new array, and `precondition` roughly (I − A)⁻¹ x. Both keep the
    precision of x.
    """

    product: Product
    precondition: Product


@dataclass
class Leeway:
    """How far an iteration's probabilities last moved, and whether a solve has `used` that."""

    change: float
    used: bool = False


_leeway: ContextVar[Leeway | None] = ContextVar("leeway", default=None)


@contextmanager
def loosely(change: float) -> Iterator[Leeway]:
    """Let solves serve one step of an iteration whose probabilities last moved by `change`."""
    token = _leeway.set(leeway := Leeway(change))
    try:
        yield leeway
    finally:
        _leeway.reset(token)


def solve(system: System, rows: Array, tolerance: float, purpose: Hashable = None) -> Array:
    """x with (I − A) x = b to a relative `tolerance`.

    A solve with a `purpose` is remembered, and may be loose.
    """
    sizes, (solution, residual) = lengths(rows), _start(system, rows, purpose)
    target = tolerance * sizes
    if purpose is not None and (leeway := _leeway.get()):
        loose = np.minimum(_LOOSE_CUT * lengths(residual), _SHARE_OF_CHANGE * leeway.change * sizes)
        leeway.used |= bool((loose > target).any())
        target = np.maximum(target, loose)
    _refine(system, rows, solution, residual, target)
    if purpose is not None:
        remember(purpose, solution)
    return solution


def remember(purpose: Hashable, solution: Array) -> None:
    """Start the next solve for this purpose from `solution`, (k, m, n)."""
    kept = _kept()
    kept.pop((purpose, len(solution)), None)
    kept[purpose, len(solution)] = solution.copy()
    if len(kept) > _REMEMBERED:
        del kept[next(iter(kept))]


def _kept() -> dict[tuple[Hashable, int], Array]:
    """The job's solutions by purpose and number of directions, the latest last."""
    job = job_memory()
    return {} if job is None else job.setdefault("solutions", {})


def _start(system: System, rows: Array, purpose: Hashable) -> tuple[Array, Array]:
    """A first solution and its residual, from the latest solution with directions enough."""
    known = [x for (own, count), x in _kept().items() if own == purpose and count >= len(rows)]
    if not known:
        return np.zeros(rows.shape), rows
    if len(known[-1]) > len(rows):
        return _combine(system, rows, known[-1])
    solution = known[-1].copy()
    residual = _residual(system, rows, solution)
    useless = ~(lengths(residual) < 10 * lengths(rows))
    solution[useless], residual[useless] = 0, rows[useless]
    return solution, residual


def _combine(system: System, rows: Array, known: Array) -> tuple[Array, Array]:
    """The combination of known directions with the least residual, and that residual.

    The value of a payoff is such a combination of the values of its regressors.
    """
    images = (known - system.product(known)).swapaxes(0, 1)
    scale = np.maximum(lengths(images), 1e-150)[..., None]
    images /= scale
    gram = images @ images.mT
    if not np.isfinite(gram).all():
        return np.zeros(rows.shape), rows
    inverse = np.linalg.pinv(gram, 1e-12, hermitian=True)
    residual, weights = rows.swapaxes(0, 1), np.zeros(())
    for _ in range(2):  # the normal equations lose half the digits, and a second pass finds them
        step = residual @ images.mT @ inverse
        residual, weights = residual - step @ images, weights + step
    solution = (weights / scale.mT) @ known.swapaxes(0, 1)
    return solution.swapaxes(0, 1).copy(), residual.swapaxes(0, 1)


def _residual(system: System, rows: Array, solution: Array) -> Array:
    residual = system.product(solution)
    residual -= solution
    residual += rows
    return residual


def _refine(system: System, rows: Array, solution: Array, residual: Array, target: Array) -> None:
    """Correct `solution` until the residuals, each over its target (k, m), have mean square one."""
    weights = np.divide(1, target, out=np.zeros(target.shape), where=target > 0)[..., None]

    def excess_of(residual: Array) -> float:
        return float(np.sqrt(np.mean((lengths(residual) * weights[..., 0]) ** 2)))

    excess, single = excess_of(residual), True
    if not np.isfinite(excess):
        raise np.linalg.LinAlgError("the linear system is not finite")
    while excess > 1:
        unit = np.empty(residual.shape, np.float32 if single else float)
        np.multiply(residual, weights / excess, out=unit, casting="same_kind")
        # Rounds of equal cuts, as few as single precision allows.
        rounds = np.ceil(-np.log(excess) / np.log(_SINGLE_CUT)) if single else 1
        try:
            correction = _correct(system, unit, excess ** (-1 / rounds))
        except np.linalg.LinAlgError:
            if not single:
                raise
            single = False
            continue
        for own, change, scale in zip(solution, correction, excess * target, strict=True):
            own += change * scale[:, None]
        if rounds == 1:
            return
        residual = _residual(system, rows, solution)
        before, excess = excess, excess_of(residual)
        # An ill-conditioned system, or the floor that rounding sets, defeats single precision.
        single = excess <= 0.1 * before


def _correct(system: System, rows: Array, tolerance: float) -> Array:
    """GMRES on the preconditioned system, with all directions as one vector.

    One polynomial in A then serves them all, so regressors that are collinear stay so however
    loose the solve.
    """

    def product(flat: Array) -> Array:
        vector = flat.reshape(rows.shape)
        near = system.precondition(vector)
        image = system.product(near)
        if near is not vector:
            image += vector
            image -= near
        return image.reshape(flat.shape)

    found = gmres(product, rows.reshape(1, -1), tolerance)
    return system.precondition(found.reshape(rows.shape))
