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
        self._beliefs = Beliefs(tables, ccp)
        self._inverse = shocks.invert(self._beliefs.ccp, tables.available)
        self._valuation = Valuation(self._beliefs, tables.beta)
        self._valued: tuple[bytes, tuple[Array, Array]] | None = None
        self._chosen: tuple[bytes, Choice] | None = None

    def _discount(self, payoffs: Array) -> tuple[Array, Array]:
        """V (..., N, S) and what follows each action (..., N, A, S), for flow payoffs by action."""
        beliefs, tables = self._beliefs, self._tables
        worth = self._valuation.solve(np.einsum("...nas,nas->...ns", payoffs, beliefs.ccp))
        return worth, beliefs.expect(tables.beta * tables.forward(worth))

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """V and v for each regressor, (C + 1, N, S) and (C + 1, N, A, S)."""
        features = self._beliefs.features
        # The expected shock is minus the inversion; it is a last regressor with coefficient one.
        worth, values = self._discount(np.concatenate([features, -self._inverse[None]]))
        values[:-1] += features
        return worth, values

    @cached_property
    def _index(self) -> Array:
        return differences(self._columns[1])

    def _combine(self, theta: Array, columns: Array) -> Array:
        varying = np.einsum("cn,cn...->n...", self._coefficients.values(theta), columns[:-1])
        combined: Array = varying + columns[-1]
        return combined

    def _value(self, theta: Array) -> tuple[Array, Array]:
        """V and v at θ. If only one θ is ever asked for, one solve for each player is enough."""
        if self._valued and self._valued[0] == theta.tobytes():
            return self._valued[1]
        if self._valued or "_columns" in vars(self):
            worth, values = (self._combine(theta, columns) for columns in self._columns)
        else:
            loadings = self._coefficients.values(theta)
            payoffs = np.einsum("cn,cnas->nas", loadings, self._beliefs.features)
            worth, values = self._discount(payoffs - self._inverse)
            values += payoffs
        self._valued = theta.tobytes(), (worth, values)
        return worth, values

    def _differentiate(self, theta: Array) -> Array:
        """∂u / ∂θ, (K, N, A − 1, S)."""
        slopes = self._coefficients.slopes(theta).transpose(2, 0, 1)
        by_player = self._index[:-1].transpose(1, 0, 2, 3)
        design = slopes @ by_player.reshape(*by_player.shape[:2], -1)
        return np.reshape(design.transpose(1, 0, 2), (len(theta), -1))

    @cached_property
    def _linear_form(self) -> tuple[Array, Array]:
        slopes, offset = self._coefficients.slopes(np.empty(0)), self._index[-1]
        zero = np.zeros(len(slopes))
        if self._coefficients.offset.any():
            offset = self._combine(zero, self._index)
        return offset, self._differentiate(zero)

    def _design(self, theta: Array) -> Array:
        """∂u / ∂θ as rows."""
        return self._linear_form[1] if self._coefficients.linear else self._differentiate(theta)

    def _choose(self, theta: Array) -> Choice:
        if self._chosen and self._chosen[0] == theta.tobytes():
            return self._chosen[1]
        if "_linear_form" in vars(self):
            offset, design = self._linear_form
            index = offset + theta.dot(design).reshape(offset.shape)
        else:
            index = differences(self._value(theta)[1])
        self._chosen = theta.tobytes(), self._shocks.choose(index, self._tables.available)
        return self._chosen[1]

    def ccp(self, theta: Array) -> Array:
        return self._choose(theta).ccp.copy()

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        design, choice = self._design(theta), self._choose(theta)
        first = choice.gradient(counts)
        second = times(choice.curvature(counts), design.reshape(-1, *first.shape))
        curvature = second.reshape(design.shape).dot(design.T)
        if not self._coefficients.linear:
            weights = np.einsum("cnas,nas->cn", self._index[:-1], first)
            curvature -= self._coefficients.hessian(theta, weights)
        return Expansion(
            float(np.vdot(counts, choice.log_ccp)), design.dot(first.ravel()), curvature
        )

    def tangent(self, theta: Array) -> Array:
        design, choice = self._design(theta), self._choose(theta)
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
        worth, values = self._value(theta)
        prospects = tables.prospects(self._coefficients.values(theta), worth)
        own = differences(values - self._inverse)
        slope = self._choose(theta).slope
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
        worth, values = self._value(theta)
        if updated:
            return values.flatten()
        gap = np.clip(self._inverse + worth[:, None] - values, -_LARGEST_GAP, _LARGEST_GAP)
        return np.ravel(values + gap * self._tables.space.available)
