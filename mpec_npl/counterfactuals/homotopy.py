"""Equations G(t, y) = 0 that lead from one scenario's equilibria, at t = 0, to another's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.models.interface import Model
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian

_FLOOR = 1e-150


class Linear(NamedTuple):
    """The CCPs of y; Newton's step −G_y⁻¹G and the tangent −G_y⁻¹G_t, (2, n); and their d ln P."""

    ccp: Array
    moves: Array
    scores: Array


class Homotopy(ABC):
    """The equations, with `start`, the y that solves them at t = 0."""

    start: Array

    @abstractmethod
    def linearise(self, t: float, unknowns: Array, tolerance: float) -> Linear:
        """G to first order at (t, y)."""

    @abstractmethod
    def jacobian(self, t: float, ccp: Array) -> Jacobian:
        """The Jacobian in P of the mapping whose fixed points the equations describe."""

    @abstractmethod
    def place(self, t: float) -> dict[str, float]:
        """What t means to the user."""


class MovingParameters(Homotopy):
    """The model's own conditions, while parameters, free or fixed, move along a straight line."""

    def __init__(self, before: Scenario, changes: Mapping[str, float]) -> None:
        self._old, self._changes = before.parameters, changes
        moving = before.problem.free(*(k for k in changes if k not in before.problem.names))
        self._model = moving.model
        self._theta = np.array([self._old[name] for name in moving.names])
        self._shift = np.array([changes.get(k, self._old[k]) for k in moving.names]) - self._theta
        self.start = self._model.respond(before.ccp).unknowns(self._theta)

    def linearise(self, t: float, unknowns: Array, tolerance: float) -> Linear:
        point = self._model.conditions(self._theta + t * self._shift, unknowns)
        moves = point.solve(-np.vstack([point.residual, self._shift @ point.tangent()]), tolerance)
        return Linear(point.ccp, moves, point.scores(moves))

    def jacobian(self, t: float, ccp: Array) -> Jacobian:
        return self._model.respond(ccp).jacobian(self._theta + t * self._shift)

    def place(self, t: float) -> dict[str, float]:
        return {k: (1 - t) * self._old[k] + t * value for k, value in self._changes.items()}


class BlendedModels(Homotopy):
    """y = (1 − t) ln Ψ₀(θ₀, P) + t ln Ψ₁(θ₁, P) with P ∝ exp y, for two models of one space."""

    def __init__(self, before: Scenario, model: Model, theta: Array) -> None:
        self._ends, self._space = [(before.model, before.theta), (model, theta)], model.space
        self.start = np.log(before.ccp + _FLOOR).ravel()

    def linearise(self, t: float, unknowns: Array, tolerance: float) -> Linear:
        y = unknowns.reshape(self._space.shape)
        ccp = self._space.normalise(np.exp(y - y.max(axis=1, keepdims=True)))
        blend = _Blend(self._ends, t, ccp)
        old, new = (np.log(psi) for psi in blend.psis)
        moves = np.array([(1 - t) * old + t * new - y, new - old])
        moves += blend.to_logs(blend.jacobian.solve(blend.to_ccps(moves), tolerance=tolerance))
        return Linear(ccp, moves.reshape(2, -1), blend.centred(moves))

    def jacobian(self, t: float, ccp: Array) -> Jacobian:
        return _Blend(self._ends, t, ccp).jacobian

    def place(self, t: float) -> dict[str, float]:
        return {"share of the change": t}


class _Blend:
    """The derivatives of the blend at one P."""

    def __init__(self, ends: list[tuple[Model, Array]], t: float, ccp: Array) -> None:
        self._space, self._ccp = ends[0][0].space, ccp
        responses = [(model.respond(ccp), theta) for model, theta in ends]
        self.psis = [response.ccp(theta) + _FLOOR for response, theta in responses]
        self._parts = [
            (weight / psi, response.jacobian(theta))
            for weight, psi, (response, theta) in zip((1 - t, t), self.psis, responses, strict=True)
        ]

    @property
    def jacobian(self) -> Jacobian:
        space = self._space

        def transposed(rows: Array) -> Array:
            table = np.zeros((len(rows), *space.shape))
            table[:, space.free] = rows
            table = self._ccp * self.centred(table)
            parts = [own.apply_transposed(space.pull(table * scale)) for scale, own in self._parts]
            return np.add(*parts)

        whole = Jacobian(space.dimension, lambda x: self.to_ccps(self.to_logs(x)), transposed)
        return by_blocks(whole, space.free_blocks)

    def centred(self, changes: Array) -> Array:
        """d ln P for each dy, both (m, N, A, S)."""
        scores: Array = changes - (changes * self._ccp).sum(axis=-2, keepdims=True)
        return scores

    def to_ccps(self, changes: Array) -> Array:
        """dP in free coordinates, (m, L), for each dy."""
        return self._space.pack(self._ccp * self.centred(changes))

    def to_logs(self, changes: Array) -> Array:
        """The change in the blend of ln Ψ, (m, N, A, S), for each dP."""
        old, new = (self._space.expand(own.apply(changes)) * scale for scale, own in self._parts)
        blend: Array = old + new
        return blend
