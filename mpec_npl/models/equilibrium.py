"""Solving P = Ψ(θ, P). Newton's method does not care whether an equilibrium is stable."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Conditions, Model
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.partition import Partition
from mpec_npl.numerics.progress import report
from mpec_npl.numerics.resources import check_time
from mpec_npl.numerics.warm import loosely

_LONGEST_STEP = 10.0
# Beyond so many states, Newton's method may not wander before best responses have brought it near.
_LARGE, _NEAR = 5000, 0.02


class Equilibrium(NamedTuple):
    """CCPs (N, A, S) that solve P = Ψ(θ, P), and the spectral radius of Ψ_P there.

    Example:
        >>> import mpec_npl as mn
        >>> [one.stable for one in mn.load("static_entry").equilibria(starts=30)]
        [True, False, True]
    """

    ccp: Array
    rho_psi: float

    @property
    def stable(self) -> bool:
        """Whether best responses converge to it from nearby."""
        return self.rho_psi < 1


def newton(model: Model, theta: Array, unknowns: Array, iterations: int = 50) -> Conditions | None:
    """Newton's method on G(θ, y) = 0, with a non-monotone line search. None if it fails."""
    point, solved = newton_by_block(model, theta, unknowns, iterations)
    return point if solved.all() else None


def newton_by_block(
    model: Model, theta: Array, unknowns: Array, iterations: int = 50, *, patient: bool = True
) -> tuple[Conditions, Array]:
    """The last point, and which blocks it solves, (B,). Each block has its own line search.

    Unless it is `patient`, it gives up on a block at the first step that does not improve it.
    """
    blocks, point = model.space.blocks, model.conditions(theta, unknowns)
    recent: deque[Array] = deque(maxlen=3 if patient else 1)
    stuck = np.zeros(blocks.count, dtype=bool)
    for _ in range(iterations):
        check_time()
        errors = blocks.norm(point.residual)
        stuck |= ~np.isfinite(errors)
        moving = ~(stuck | _solved(point, blocks))
        if not moving.any():
            break
        recent.append(errors)
        report(f"off equilibrium by {errors[moving].max():.1e}")
        accuracy = np.clip(0.01 * errors[moving].max(), 1e-6, 1e-2)
        try:
            step = point.solve(-blocks.scale(point.residual, moving)[None], accuracy)[0]
        except np.linalg.LinAlgError:
            break
        if model.has_one_equilibrium:
            # This is policy iteration, which converges from anywhere but not monotonically in G.
            point = model.conditions(theta, point.unknowns + step)
            continue
        longest = _LONGEST_STEP / (blocks.max(np.abs(point.scores(step[None]))) + 1e-300)
        length, highest = np.minimum(longest, 1), np.max(recent, axis=0)
        for _ in range(12 if patient else 1):
            trial = model.conditions(theta, point.unknowns + blocks.scale(step, length))
            worse = moving & ~(blocks.norm(trial.residual) < (1 - 1e-4 * length) * highest)
            if not worse.any():
                break
            length[worse] /= 2
        stuck |= worse
        point = trial
    return point, _solved(point, blocks)


def _solved(point: Conditions, blocks: Partition) -> Array:
    """In which blocks G = 0 to nearly the precision of the unknowns."""
    residual, size = blocks.max(np.abs(point.residual)), blocks.max(np.abs(point.unknowns))
    solved: Array = residual <= 1e-12 * (1 + size)
    return solved


def solve_equilibrium(model: Model, theta: Array, ccp: Array) -> Conditions | None:
    """The equilibrium that Newton's method finds from P, helped by damped best responses."""
    blocks = model.space.blocks
    large = blocks.width > _LARGE
    for attempt, damping in enumerate((0.5, 0.5, 0.2, 0.1, None)):
        unknowns = model.respond(ccp).unknowns(theta)
        point, solved = newton_by_block(model, theta, unknowns, patient=attempt > 0 or not large)
        if solved.all():
            return point
        if damping is None:
            break
        enough = _NEAR if large and not attempt else 0.0
        ccp = best_responses(model, theta, ccp, ~solved, damping, int(10 / damping), enough)
        ccp = np.where(solved[blocks.label], point.ccp, ccp)
        if not np.isfinite(ccp).all():
            break
    return None


def best_responses(
    model: Model, theta: Array, ccp: Array, moving: Array, damping: float, steps: int, enough: float
) -> Array:
    """P after damped best responses in the blocks that are `moving`, (B,).

    A block stops early once they change it by less than `enough`.
    """
    change = 1.0
    for _ in range(steps):
        with loosely(change):
            step = model.psi_within(theta, ccp, moving) - ccp
        changes = model.space.blocks.max(np.abs(step))
        ccp, change, moving = ccp + damping * step, float(changes.max()), changes > enough
        report(f"best responses change by {change:.1e}")
        if not moving.any():
            break
    return ccp


def random_ccps(space: ChoiceSpace, rng: np.random.Generator) -> Iterator[Array]:
    """CCPs drawn uniformly: by turns for each state apart, and the same for all states."""
    while True:
        yield space.normalise(rng.exponential(size=space.shape))
        yield space.normalise(rng.exponential(size=(*space.shape[:2], 1)) * np.ones(space.size))


def find_equilibria(model: Model, theta: Array, starts: int, seed: int) -> list[Array]:
    """The distinct equilibria that Newton's method reaches from random CCPs, in a fixed order."""
    draws = random_ccps(model.space, np.random.default_rng(seed))
    found: list[Array] = []
    for k in range(starts):
        if k == 0:
            point = solve_equilibrium(model, theta, model.space.uniform())
        else:
            point = newton(model, theta, model.respond(next(draws)).unknowns(theta))
        if point and all(np.abs(point.ccp - other).max() > 1e-6 for other in found):
            found.append(point.ccp)
    return sorted(found, key=lambda ccp: tuple(model.space.pack(ccp).round(6)))
