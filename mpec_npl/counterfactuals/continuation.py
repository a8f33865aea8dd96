"""Following one equilibrium as parameters move, by pseudo-arclength continuation.

The path is the curve G(θ₀ + t (θ₁ − θ₀), y) = 0 from t = 0 to 1. Each step goes along its tangent
and returns to it at a right angle, so that it can round a fold, where t turns back. Lengths and
angles are those of (t, 2√P), which do not depend on how a model chooses its unknowns y.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.equilibrium import newton
from mpec_npl.models.interface import Conditions, Model
from mpec_npl.problem import Problem

_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.25, 1e-7, 2000
# A fold is located by steps of this length; the error in t is of the order of its square.
_FOLD_STEP = 1e-4
# A step whose tangent turns by more, or that lands further from its aim, may have changed branch.
_LARGEST_TURN = 0.25
# Up to this many probabilities, the determinant of I − Ψ_P is watched for branch points.
_WATCHED = 1000


class Path(NamedTuple):
    """How far an equilibrium could be followed.

    `ccp` is the last equilibrium on the path, and `reached` the changed parameters there.
    `branches` holds them just past each point where another branch of equilibria crosses.
    """

    end: Literal["arrived", "fold", "stalled"]
    reached: dict[str, float]
    ccp: Array
    branches: list[dict[str, float]]


class _Node(NamedTuple):
    """A point of the curve, its tangent (dt, dy), and that tangent as a unit (dt, 2 d√P)."""

    t: float
    point: Conditions
    tangent: Array
    heading: Array


def follow(problem: Problem, theta: Array, ccp: Array, changes: Mapping[str, float]) -> Path:
    """Follow the equilibrium (θ, P) while some parameters, free or fixed, move to new values."""
    values = problem.model.binding.named(theta.tolist())
    moving = problem.free(*(name for name in changes if name not in problem.names))
    start = np.array([values[name] for name in moving.names])
    end = np.array([changes.get(name, values[name]) for name in moving.names])
    curve = _Curve(moving.model, start, end)

    def place(t: float) -> dict[str, float]:
        return {name: (1 - t) * values[name] + t * value for name, value in changes.items()}

    node = curve.correct(np.append(0, moving.model.respond(ccp).unknowns(start)), None)
    if node is None:
        return Path("stalled", place(0), ccp, [])
    length, side = _LONGEST_STEP, curve.side(node)
    branches: list[dict[str, float]] = []
    for _ in range(_MOST_STEPS):
        new = curve.step(node, length)
        if new and new.tangent[0] <= 0 and length < _FOLD_STEP:
            return Path("fold", place(node.t), node.point.ccp, branches)
        if new is None or new.tangent[0] <= 0:
            length /= 2
            if length < _SHORTEST_STEP:
                break
            continue
        if (new_side := curve.side(new)) * side < 0:
            if length > 0.01:
                length /= 2
                continue
            branches.append(place(new.t))
        node, side, length = new, new_side, min(1.5 * length, _LONGEST_STEP)
        if node.t == 1:
            if point := newton(curve.model, end, node.point.unknowns):
                return Path("arrived", dict(changes), point.ccp, branches)
            break
    return Path("stalled", place(node.t), node.point.ccp, branches)


def moved(problem: Problem, theta: Array, changes: Mapping[str, float]) -> tuple[Problem, Array]:
    """The problem and its θ after the changes. The same parameters stay free."""
    held = {name: value for name, value in changes.items() if name not in problem.names}
    new = [changes.get(name, value) for name, value in zip(problem.names, theta, strict=True)]
    return problem.fix(**held), np.array(new)


class _Curve:
    def __init__(self, model: Model, start: Array, end: Array) -> None:
        self.model, self._start, self._shift = model, start, end - start

    def step(self, node: _Node, length: float) -> _Node | None:
        """The next node, or None if a step of this length cannot be trusted."""
        last = node.t + length * node.tangent[0] >= 1
        if last:
            length = (1 - node.t) / node.tangent[0]
        aim = np.append(node.t, node.point.unknowns) + length * node.tangent
        aim[0] = 1 if last else aim[0]
        new = self.correct(aim, node, hold=last)
        if new is None or new.t > 1:
            return None
        travelled = np.append(new.t - node.t, 2 * (new.point.ccp**0.5 - node.point.ccp**0.5))
        strayed = np.abs(travelled - length * node.heading).max() / (length + 1e-6)
        turned = np.abs(new.heading - node.heading).max()
        return new if max(strayed, turned) <= _LARGEST_TURN else None

    def correct(self, guess: Array, last: _Node | None, *, hold: bool = True) -> _Node | None:
        """Newton's method from (t, y), at a fixed t or else at right angles to the last heading."""
        for _ in range(6):
            point = self.model.conditions(self._start + guess[0] * self._shift, guess[1:])
            try:
                rows = point.solve(
                    -np.vstack([point.residual, self._shift @ point.tangent()]), 1e-7
                )
            except (FloatingPointError, np.linalg.LinAlgError):
                return None
            moves = np.column_stack([[0, 1], rows])
            seen = np.column_stack([[0, 1], (point.scores(rows) * point.ccp**0.5).reshape(2, -1)])
            along = 1.0 if last is None else seen[1] @ last.heading
            dt = 0.0 if hold or last is None else -(seen[0] @ last.heading) / along
            error = np.abs(seen[0] + dt * seen[1]).max()
            if not error < 1:
                return None
            if error < 1e-7:
                scale = np.sign(along) * np.abs(seen[1]).max()
                return _Node(float(guess[0]), point, moves[1] / scale, seen[1] / scale)
            guess = guess + moves[0] + dt * moves[1]
        return None

    def side(self, node: _Node) -> float:
        """The sign of det(I − Ψ_P), which changes where branches cross; zero if not watched."""
        size = self.model.space.dimension
        if size > _WATCHED:
            return 0.0
        jacobian = self.model.respond(node.point.ccp).jacobian(node.point.theta)
        return float(np.linalg.slogdet(np.eye(size) - jacobian.matrix())[0])
