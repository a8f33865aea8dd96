"""The policy-iteration mapping of a game.

    V_i = (I − βF(P))⁻¹ Σ_a P_i(a) [E π_i(a) + e_i(a, P)],    v_i(a) = E π_i(a) + β E[V_i(x′) | a],

and Ψ(θ, P) is the choice at v. Since v is linear in the coefficients, one solve serves every θ.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.beliefs import Beliefs, Valuation
from mpec_npl.models.game.interaction import Interaction, differences, times
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.interface import Response
from mpec_npl.models.shocks import Choice, Shocks
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.jacobian import Jacobian

# Values recovered from P stay this close to those of Ψ(θ, P), so that a raw frequency of zero
# does not start Newton's method at minus infinity.
_LARGEST_GAP = 3.0


class GameResponse(Response):
    """Ψ(·, P) for a game."""

    def __init__(
        self, tables: Tables, coefficients: Coefficients, shocks: Shocks, ccp: Array
    ) -> None:
        self._tables, self._coefficients, self._shocks = tables, coefficients, shocks
        self._beliefs = beliefs = Beliefs(tables, ccp)
        self._inverse = shocks.invert(beliefs.ccp, tables.available)
        # The expected shock is minus the inversion; it is a last regressor with coefficient one.
        regressors = np.concatenate([beliefs.features, -self._inverse[None]])
        self._valuation = Valuation(beliefs, tables.beta)
        self._worth = self._valuation.solve(np.einsum("cnas,nas->cns", regressors, ccp))
        self._values = beliefs.expect(tables.beta * tables.forward(self._worth))
        self._values[:-1] += beliefs.features
        self._index = differences(self._values)

    def _combine(self, theta: Array, columns: Array) -> Array:
        varying = np.einsum("cn,cn...->n...", self._coefficients.values(theta), columns[:-1])
        return np.add(varying, columns[-1])

    def _differentiate(self, theta: Array) -> Array:
        """∂u / ∂θ, (K, N, A − 1, S)."""
        slopes = self._coefficients.slopes(theta).transpose(2, 0, 1)
        by_player = self._index[:-1].transpose(1, 0, 2, 3)
        design = slopes @ by_player.reshape(*by_player.shape[:2], -1)
        return np.reshape(design.transpose(1, 0, 2), (len(theta), -1))

    @cached_property
    def _linear_form(self) -> tuple[Array, Array]:
        zero = np.zeros(len(self._coefficients.slopes(np.empty(0))))
        return self._combine(zero, self._index), self._differentiate(zero)

    def _expand(self, theta: Array) -> tuple[Choice, Array]:
        """The choice at θ, and ∂u / ∂θ as rows."""
        if self._coefficients.linear:
            offset, design = self._linear_form
            index = offset + (theta @ design).reshape(offset.shape)
        else:
            index, design = self._combine(theta, self._index), self._differentiate(theta)
        return self._shocks.choose(index, self._tables.available), design

    def ccp(self, theta: Array) -> Array:
        return self._expand(theta)[0].ccp

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        choice, design = self._expand(theta)
        first = choice.gradient(counts)
        second = times(choice.curvature(counts), design.reshape(-1, *first.shape))
        curvature = second.reshape(design.shape) @ design.T
        if not self._coefficients.linear:
            weights = np.einsum("cnas,nas->cn", self._index[:-1], first)
            curvature -= self._coefficients.hessian(theta, weights)
        return Expansion(float(np.vdot(counts, choice.log_ccp)), design @ first.ravel(), curvature)

    def tangent(self, theta: Array) -> Array:
        choice, design = self._expand(theta)
        change = times(choice.slope, design.reshape(-1, *self._index.shape[1:]))
        space = self._tables.space
        return change.reshape(design.shape) if space.complete else change[:, space.free[:, 1:]]

    @cached_property
    def _reusable_valuation(self) -> Valuation:
        if self._valuation.dense:
            return self._valuation
        return Valuation(self._beliefs, self._tables.beta, reuse=True)

    def jacobian(self, theta: Array) -> Jacobian:
        tables, space = self._tables, self._tables.space
        worth = self._combine(theta, self._worth)
        prospects = tables.prospects(self._coefficients.values(theta), worth)
        own = differences(self._combine(theta, self._values) - self._inverse)
        slope = self._expand(theta)[0].slope
        inner = Interaction(self._reusable_valuation, prospects, slope, own).jacobian()
        if space.complete:
            return inner
        free = space.free[:, 1:].ravel()

        def apply(rows: Array) -> Array:
            return inner.apply(space.expand(rows)[:, :, 1:].reshape(len(rows), -1))[:, free]

        def apply_transposed(rows: Array) -> Array:
            padded = np.zeros((len(rows), inner.size))
            padded[:, free] = rows
            table = np.zeros((len(rows), *space.shape))
            table[:, :, 1:] = inner.apply_transposed(padded).reshape(len(rows), *own.shape)
            return space.pull(table)

        return Jacobian(space.dimension, apply, apply_transposed)

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        values = self._combine(theta, self._values)
        if not updated:
            gap = self._inverse + self._combine(theta, self._worth)[:, None] - values
            values += np.clip(gap, -_LARGEST_GAP, _LARGEST_GAP) * self._tables.space.available
        return values.ravel()
