"""The mapping and the equilibrium conditions of every type, side by side.

Type h solves P_h = Ψ(θ_h, P_h), where θ_h = offset_h + B_h θ. No type affects another, so each
solve is H solves of the model's own.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Conditions, Response
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.block_jacobian import StackedJacobian
from mpec_npl.numerics.jacobian import Jacobian

if TYPE_CHECKING:
    from mpec_npl.models.types.model import TypedModel


def merge(parts: Iterable[Array], positions: Array) -> Array:
    """Each type's (..., n₀) in its `positions` (H, n₀) of (..., H·n₀)."""
    parts = list(parts)
    whole = np.empty((*parts[0].shape[:-1], positions.size))
    for part, where in zip(parts, positions, strict=True):
        whole[..., where] = part
    return whole


class StackedResponse(Response):
    """Ψ(·, P) for every type."""

    def __init__(self, model: "TypedModel", ccp: Array) -> None:
        self._model, self._space = model, model.space
        self._parts = [model.base.respond(own.copy()) for own in model.space.split(ccp)]

    def _at(self, theta: Array) -> Iterable[tuple[Response, Array]]:
        return zip(self._parts, self._model.by_type(theta), strict=True)

    def ccp(self, theta: Array) -> Array:
        return self._space.join([part.ccp(own) for part, own in self._at(theta)])

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        pairs = zip(self._at(theta), self._space.split(counts), strict=True)
        parts = [part.likelihood(own, seen.copy()) for (part, own), seen in pairs]
        value, gradient, curvature = map(np.array, zip(*parts, strict=True))
        slopes = self._model.slopes
        return Expansion(
            float(value.sum()),
            np.einsum("hb,hbk->k", gradient, slopes),
            (slopes.mT @ curvature @ slopes).sum(axis=0),
        )

    def tangent(self, theta: Array) -> Array:
        parts = np.array([part.tangent(own) for part, own in self._at(theta)])
        return merge(self._model.slopes.mT @ parts, self._space.free_positions)

    def jacobian(self, theta: Array) -> Jacobian:
        parts = [part.jacobian(own) for part, own in self._at(theta)]
        return StackedJacobian(parts, self._space.free_positions)

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        parts = [part.unknowns(own, updated=updated) for part, own in self._at(theta)]
        return merge(parts, self._space.positions(len(parts[0])))


class StackedConditions(Conditions):
    """G(θ_h, y_h) for every type. Like the model's own unknowns, y reshapes to (…, S)."""

    def __init__(self, model: "TypedModel", theta: Array, unknowns: Array) -> None:
        self.theta, self.unknowns = theta, unknowns
        self._space, self._slopes = model.space, model.slopes
        self._positions = model.space.positions(len(unknowns) // model.space.types)
        pairs = zip(model.by_type(theta), unknowns[self._positions], strict=True)
        self._parts = parts = [model.base.conditions(*pair) for pair in pairs]
        self.residual = merge((part.residual for part in parts), self._positions)
        self.ccp = model.space.join([part.ccp for part in parts])
        self.log_ccp = model.space.join([part.log_ccp for part in parts])

    def _with(self, rows: Array) -> Iterable[tuple[Conditions, Array]]:
        return zip(self._parts, (rows.take(own, axis=-1) for own in self._positions), strict=True)

    def tangent(self) -> Array:
        return merge(self._slopes.mT @ [part.tangent() for part in self._parts], self._positions)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        return merge(
            (part.solve(own, tolerance) for part, own in self._with(rows)), self._positions
        )

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        pairs = zip(self._parts, self._space.split(weights), strict=True)
        return merge((part.multipliers(own, tolerance) for part, own in pairs), self._positions)

    def scores(self, changes: Array) -> Array:
        return self._space.join([part.scores(own) for part, own in self._with(changes)])

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        rest = self._space.split(counts), multipliers[self._positions], d_theta @ self._slopes.mT
        types = zip(self._with(d_y), *rest, strict=True)
        parts = [part.curvature(n, prices, dt, dy) for (part, dy), n, prices, dt in types]
        total: Array = np.sum(parts, axis=0)
        return total
