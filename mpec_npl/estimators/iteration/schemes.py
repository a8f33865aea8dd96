"""Ways to reach the fixed point of a mapping φ. Each yields its steps for ever; the loop stops it.

They solve R(p) = p − φ(p) = 0 in the free coordinates p of the CCPs.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.iteration.npl_mapping import quick_step
from mpec_npl.estimators.iteration.step import PsiStep
from mpec_npl.estimators.task import Task
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.warm import loosely

StepLength: TypeAlias = Literal["barzilai-borwein", "la-cruz", "varadhan-roland"]
#: φ, as the step from a P. It may start its work where the last step ended.
Mapping: TypeAlias = Callable[[Task, Array, PsiStep | None], PsiStep]


class _Point(NamedTuple):
    """A step of φ, with p, R(p) and R′R."""

    task: Task
    mapping: Mapping
    step: PsiStep
    p: Array
    residual: Array
    merit: float

    def move(self, change: Array) -> "_Point":
        """p + change, except that no probability falls below a tenth of both P and φ(P)."""
        step, space = self.step, self.task.model.space
        floor = 0.1 * np.minimum(step.ccp, step.image)
        ccp = space.normalise(np.maximum(step.ccp + space.expand(change), floor))
        return _evaluate(self.task, self.mapping, ccp, step)


def _evaluate(task: Task, mapping: Mapping, ccp: Array, last: PsiStep | None = None) -> _Point:
    step, space = mapping(task, ccp, last), task.model.space
    residual = space.pack(ccp - step.image)
    return _Point(task, mapping, step, space.pack(ccp), residual, float(residual @ residual))


def inexactly(steps: Iterator[PsiStep], tolerance: float = 0.0) -> Iterator[PsiStep]:
    """The same steps, with a large game's values solved no better than the last change needs.

    A step that seems to be within the `tolerance` gives way to the next, which is exact.
    """
    change = 1.0
    while True:
        with loosely(change) as leeway:
            step = next(steps)
        if leeway.used and step.change <= tolerance:
            change = 0.0
        else:
            change = step.change
            yield step


def plain(task: Task, mapping: Mapping) -> Iterator[PsiStep]:
    """P ← φ(P)."""
    step = mapping(task, task.ccp, None)
    while True:
        yield step
        step = mapping(task, step.image, step)


def spectral(
    task: Task, mapping: Mapping, rule: StepLength, line_search: bool
) -> Iterator[PsiStep]:
    """p ← p − σ R(p), with σ from the last secant (Aguirregabiria and Marcoux 2019, eq. 15–19)."""
    point = _evaluate(task, mapping, task.ccp)
    first, recent = point.merit, deque([point.merit], maxlen=10)
    length = min(1.0, 1 / (np.sqrt(first) + 1e-300))
    for k in count(1):
        yield point.step
        direction = -length * point.residual
        if line_search:
            new = _search_both_ways(point, direction, max(recent) + first / k**2)
        else:
            new = point.move(direction)
        s, y = new.p - point.p, new.residual - point.residual
        length = {
            "barzilai-borwein": (s @ y) / (y @ y),
            "la-cruz": (s @ s) / (s @ y),
            "varadhan-roland": np.sign(s @ y) * np.sqrt((s @ s) / (y @ y)),
        }[rule]
        length = length if 1e-10 < abs(length) < 1e10 else 1.0
        point = new
        recent.append(point.merit)


def _search_both_ways(point: _Point, direction: Array, ceiling: float) -> _Point:
    """The non-monotone search of La Cruz, Martínez and Raydan (2006)."""
    lengths = {1: 1.0, -1: 1.0}
    for _ in range(20):
        for sign, t in lengths.items():
            trial = point.move(sign * t * direction)
            if trial.merit <= ceiling - 1e-4 * t**2 * point.merit:
                return trial
            parabola = t**2 * point.merit / (trial.merit + (2 * t - 1) * point.merit)
            lengths[sign] = min(max(0.1 * t, parabola), 0.5 * t)
            del trial  # a large game has no room for two
    return point.move(-lengths[-1] * direction)


def anderson(task: Task, mapping: Mapping, memory: int) -> Iterator[PsiStep]:
    """Mix the last iterates so that the same mix of their residuals is least."""
    point = _evaluate(task, mapping, task.ccp)
    secants: deque[tuple[Array, Array]] = deque(maxlen=memory)
    while True:
        yield point.step
        change = -point.residual
        if secants:
            moves, turns = (np.array(part) for part in zip(*secants, strict=True))
            scale = np.linalg.norm(turns, axis=1) + 1e-300
            weights = np.linalg.lstsq(turns.T / scale, point.residual, rcond=1e-8)[0] / scale
            change -= weights @ (moves - turns)
        new = point.move(change)
        if new.merit > 10 * point.merit:
            secants.clear()
        secants.append((new.p - point.p, new.residual - point.residual))
        point = new


def warm_up(task: Task, steps: int, tolerance: float) -> PsiStep:
    """The last of a few Anderson steps towards the NPL fixed point."""
    for step in islice(inexactly(anderson(task, quick_step, 5)), steps):
        if step.change < tolerance:
            break
    return step


def broyden(task: Task, mapping: Mapping, memory: int) -> Iterator[PsiStep]:
    """Broyden's good method from B₀ = I (their eq. 13–14), holding B⁻¹ as I + U′V."""
    point = _evaluate(task, mapping, task.ccp)
    left = right = np.empty((0, len(point.p)))
    while True:
        yield point.step
        change = -(point.residual + right @ point.residual @ left)
        for _ in range(4):
            new = point.move(change)
            if new.merit <= 4 * point.merit:
                break
            change /= 3
        if len(left) == memory or not new.merit <= 4 * point.merit:
            left = right = left[:0]
        s, y = new.p - point.p, new.residual - point.residual
        mapped = y + right @ y @ left
        if abs(s @ mapped) > 1e-8 * np.linalg.norm(s) * np.linalg.norm(mapped):
            right = np.vstack([right, s + left @ s @ right])
            left = np.vstack([left, (s - mapped) / (s @ mapped)])
        point = new


def newton(
    task: Task, mapping: Mapping, derivative: Callable[[Task, PsiStep], Jacobian]
) -> Iterator[PsiStep]:
    """p ← p − (I − φ_P)⁻¹ R(p) (their eq. 12), halved until the residual falls."""
    point = _evaluate(task, mapping, task.ccp)
    recent = deque([point.merit], maxlen=3)
    while True:
        yield point.step
        jacobian = derivative(task, point.step)
        try:
            change = jacobian.solve(-point.residual[None], tolerance=1e-6)[0]
        except np.linalg.LinAlgError:
            change = -point.residual
        change *= min(1.0, 0.5 / np.abs(change).max())
        for _ in range(8):
            new = point.move(change)
            if new.merit < max(recent):
                break
            change /= 2
        else:  # at a local minimum of the residual, which a damped NPL step leaves
            new = point.move(-point.residual / 2)
        point = new
        recent.append(point.merit)
