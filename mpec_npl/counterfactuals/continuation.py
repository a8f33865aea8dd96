"""Following one equilibrium as the model changes, by pseudo-arclength continuation.

The path is the curve G(t, y) = 0 from t = 0 to 1. Each step goes along its tangent and returns to
it at a right angle, so that it can round a fold, where t turns back. Lengths and angles are those
of (t, 2√P), which depend neither on a model's unknowns y nor on the units of its parameters.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.homotopy import Homotopy, MovingParameters
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.models.equilibrium import newton
from mpec_npl.models.interface import Model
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

    `ccp` is near the last equilibrium on the path, and `reached` says where that is. `branches`
    holds the places just past each point where another branch of equilibria crosses.
    """

    end: Literal["arrived", "fold", "stalled"]
    reached: dict[str, float]
    ccp: Array
    branches: list[dict[str, float]]


class _Node(NamedTuple):
    """A point (t, y) of the curve, its P, its tangent (dt, dy), and that as a unit (dt, 2 d√P)."""

    point: Array
    ccp: Array
    tangent: Array
    heading: Array

    @property
    def t(self) -> float:
        return float(self.point[0])


def follow(problem: Problem, theta: Array, ccp: Array, changes: Mapping[str, float]) -> Path:
    """Follow the equilibrium (θ, P) while some parameters, free or fixed, move to new values."""
    path = trace(MovingParameters(Scenario(problem, theta, ccp), changes), ccp)
    changed, new_theta = moved(problem, theta, changes)
    return finished(path, changed.model, new_theta)


def moved(problem: Problem, theta: Array, changes: Mapping[str, float]) -> tuple[Problem, Array]:
    """The problem and its θ after the changes. The same parameters stay free."""
    held = {name: value for name, value in changes.items() if name not in problem.names}
    new = [changes.get(name, value) for name, value in zip(problem.names, theta, strict=True)]
    return problem.fix(**held), np.array(new)


def finished(path: Path, model: Model, theta: Array) -> Path:
    """A path that arrived, with the exact equilibrium of the model at its end."""
    if path.end != "arrived":
        return path
    point = newton(model, theta, model.respond(path.ccp).unknowns(theta))
    return path._replace(ccp=point.ccp) if point else path._replace(end="stalled")


def trace(curve: Homotopy, ccp: Array) -> Path:
    """Follow the equilibrium P of t = 0 towards t = 1."""
    node = _correct(curve, np.append(0, curve.start), None, _LONGEST_STEP, hold=True)
    if node is None:
        return Path("stalled", curve.place(0), ccp, [])
    length, side = _LONGEST_STEP, _side(curve, node)
    branches: list[dict[str, float]] = []
    for _ in range(_MOST_STEPS):
        new = _step(curve, node, length)
        if new and new.tangent[0] <= 0 and length < _FOLD_STEP:
            return Path("fold", curve.place(node.t), node.ccp, branches)
        if new is None or new.tangent[0] <= 0:
            length /= 2
            if length < _SHORTEST_STEP:
                break
            node = _correct(curve, node.point, node, length, hold=False) or node
            continue
        if (new_side := _side(curve, new)) * side < 0:
            if length > 0.01:
                length /= 2
                continue
            branches.append(curve.place(new.t))
        node, side, length = new, new_side, min(1.5 * length, _LONGEST_STEP)
        if node.t >= 1:
            return Path("arrived", curve.place(1), node.ccp, branches)
    return Path("stalled", curve.place(node.t), node.ccp, branches)


def _step(curve: Homotopy, node: _Node, length: float) -> _Node | None:
    """The next node, or None if a step of this length cannot be trusted."""
    last = node.t + length * node.tangent[0] >= 1
    if last:
        length = (1 - node.t) / node.tangent[0]
    aim = node.point + length * node.tangent
    aim[0] = 1 if last else aim[0]
    new = _correct(curve, aim, node, length, hold=last)
    if new is None or new.t > 1:
        return None
    travelled = np.append(new.t - node.t, 2 * (new.ccp**0.5 - node.ccp**0.5))
    strayed = np.abs(travelled - length * node.heading).max() / (length + 1e-6)
    turned = np.abs(new.heading - node.heading).max()
    return new if max(strayed, turned) <= _LARGEST_TURN else None


def _correct(
    curve: Homotopy, guess: Array, last: _Node | None, length: float, *, hold: bool
) -> _Node | None:
    """Newton's method from (t, y), at a fixed t or else at right angles to the last heading.

    A node need be no more exact than the step that leads to it.
    """
    tolerance = max(1e-7, 1e-2 * length**2)
    for _ in range(6):
        try:
            ccp, rows, scores = curve.linearise(float(guess[0]), guess[1:], tolerance)
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        moves = np.column_stack([[0, 1], rows])
        seen = np.column_stack([[0, 1], (scores * ccp**0.5).reshape(2, -1)])
        along = 1.0 if last is None else seen[1] @ last.heading
        dt = 0.0 if hold or last is None else -(seen[0] @ last.heading) / along
        error = np.abs(seen[0] + dt * seen[1]).max()
        if not error < 1:
            return None
        if error < tolerance:
            scale = np.sign(along) * np.abs(seen[1]).max()
            return _Node(guess, ccp, moves[1] / scale, seen[1] / scale)
        guess = guess + moves[0] + dt * moves[1]
    return None


def _side(curve: Homotopy, node: _Node) -> float:
    """The sign of det(I − Ψ_P), which changes where branches cross; zero if not watched."""
    players, actions, states = node.ccp.shape
    if players * (actions - 1) * states > _WATCHED:
        return 0.0
    matrix = curve.jacobian(node.t, node.ccp).matrix()
    return float(np.linalg.slogdet(np.eye(len(matrix)) - matrix)[0])
