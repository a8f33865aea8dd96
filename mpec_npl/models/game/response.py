"""The policy-iteration mapping of a game.

    V_i = (I − βF(P))⁻¹ Σ_a P_i(a) [E π_i(a) + e_i(a, P)],    v_i(a) = E π_i(a) + β E[V_i(x′) | a],

and Ψ(θ, P) is the choice at v. Since v is linear in the coefficients, one solve serves every θ.
"""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, times
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.single_agent import preconditioned
from mpec_npl.models.interface import Response
from mpec_npl.models.shocks import Choice, Shocks
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import DIRECT_SOLVE, Jacobian

# Values recovered from P stay this close to those of Ψ(θ, P), so that a raw frequency of zero
# does not start Newton's method at minus infinity.
_LARGEST_GAP = 3.0


class GameResponse(Response):
    """Ψ(·, P) for a game."""

    def __init__(
        self, dynamics: Dynamics, coefficients: Coefficients, shocks: Shocks, ccp: Array
    ) -> None:
        self._dynamics, self._coefficients, self._shocks = dynamics, coefficients, shocks
        self._beliefs = dynamics.beliefs(ccp)
        self._inverse = shocks.invert(self._beliefs.ccp, dynamics.available)
        #: V and v for each regressor, once more than one θ is asked for.
        self._by_regressor: tuple[Array, Array] | None = None
        #: u = offset + θ′design, once a linear payoff is differentiated.
        self._linear_form: tuple[Array, Array] | None = None
        self._valued: tuple[bytes, tuple[Array, Array]] | None = None
        self._chosen: tuple[bytes, Choice] | None = None

    def _discount(self, payoffs: Array) -> tuple[Array, Array]:
        """V (..., N, S) and continuation values (..., N, A, S), for payoffs by action."""
        beliefs = self._beliefs
        values = beliefs.solve(np.einsum("...nas,nas->...ns", payoffs, beliefs.ccp))
        return values, beliefs.continuation(values)

    @property
    def _columns(self) -> tuple[Array, Array]:
        """V and v for each regressor, (C + 1, N, S) and (C + 1, N, A, S)."""
        if self._by_regressor is None:
            beliefs = self._beliefs
            features, final = beliefs.features, beliefs.final
            flows = np.empty((len(features) + 1, *beliefs.ccp[:, 0].shape))
            np.einsum("cnas,nas->cns", features, beliefs.ccp, out=flows[:-1])
            # The expected shock is minus the inversion: a last regressor with coefficient one.
            np.einsum("nas,nas->ns", final - self._inverse, beliefs.ccp, out=flows[-1])
            values = beliefs.solve(flows)
            choice_values = beliefs.continuation(values)
            choice_values[:-1] += features
            choice_values[-1] += final
            self._by_regressor = values, choice_values
        return self._by_regressor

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
        if self._valued or self._by_regressor:
            values, choice_values = (self._combine(theta, columns) for columns in self._columns)
        else:
            coefficients = self._coefficients.values(theta)
            payoffs = np.einsum("cn,cnas->nas", coefficients, self._beliefs.features)
            payoffs += self._beliefs.final
            values, choice_values = self._discount(payoffs - self._inverse)
            choice_values += payoffs
        self._valued = theta.tobytes(), (values, choice_values)
        return values, choice_values

    def _differentiate(self, theta: Array) -> Array:
        """∂u / ∂θ, (K, N, A − 1, S)."""
        slopes = self._coefficients.slopes(theta).transpose(2, 0, 1)
        by_player = self._index[:-1].transpose(1, 0, 2, 3)
        design = slopes @ by_player.reshape(*by_player.shape[:2], -1)
        return np.reshape(design.transpose(1, 0, 2), (len(theta), -1))

    def _design(self, theta: Array) -> Array:
        """∂u / ∂θ as rows."""
        if not self._coefficients.linear:
            return self._differentiate(theta)
        if self._linear_form is None:
            offset, zero = self._index[-1], np.zeros(len(theta))
            if self._coefficients.offset.any():
                offset = self._combine(zero, self._index)
            self._linear_form = offset, self._differentiate(zero)
        return self._linear_form[1]

    def _choose(self, theta: Array) -> Choice:
        if self._chosen and self._chosen[0] == theta.tobytes():
            return self._chosen[1]
        if self._linear_form:
            offset, design = self._linear_form
            index = offset + theta.dot(design).reshape(offset.shape)
        else:
            index = differences(self._value(theta)[1])
        self._chosen = theta.tobytes(), self._shocks.choose(index, self._dynamics.available)
        return self._chosen[1]

    def ccp(self, theta: Array) -> Array:
        return self._choose(theta).ccp.copy()

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        design, choice = self._design(theta), self._choose(theta)
        first = choice.gradient(counts)
        second = times(choice.curvature(counts), design.reshape(-1, *first.shape))
        curvature = second.reshape(design.shape).dot(design.T)
        curvature -= self._bend(theta, first)
        return Expansion(
            float(np.vdot(counts, choice.log_ccp)), design.dot(first.ravel()), curvature
        )

    def _bend(self, theta: Array, weights: Array) -> Array | float:
        """Σ weights · ∂²u / ∂θ ∂θ′, for weights (N, A − 1, S)."""
        if self._coefficients.linear:
            return 0.0
        on_coefficients = np.einsum("cnas,nas->cn", self._index[:-1], weights)
        return self._coefficients.hessian(theta, on_coefficients)

    def tangent(self, theta: Array) -> Array:
        return self._change(theta, self._design(theta))

    def drift(self, theta: Array, change: Dynamics) -> Array:
        """The slope of Ψ where the discounted law of motion changes by that of `change`, (L,)."""
        nothing = np.zeros(self._coefficients.offset.shape)
        direct = change.beliefs(self._beliefs.ccp).stage(nothing, self._value(theta)[0])
        index = differences(self._beliefs.settle(direct.choice_values[None]))
        return np.ravel(self._change(theta, index.reshape(1, -1)))

    def _change(self, theta: Array, rows: Array) -> Array:
        """dΨ in free coordinates, (k, L), for changes in u as rows."""
        space, slope = self._dynamics.space, self._choose(theta).slope
        change = times(slope, rows.reshape(len(rows), len(slope), -1, space.size))
        return change.reshape(rows.shape) if space.complete else change[:, space.free[:, 1:]]

    def jacobian(self, theta: Array) -> Jacobian:
        space = self._dynamics.space
        values, choice_values = self._value(theta)
        self._beliefs.prepare()
        stage = self._beliefs.stage(self._coefficients.values(theta), values)
        own = differences(choice_values - self._inverse)
        slope = self._choose(theta).slope
        inner = stage.jacobian(slope, own)
        if space.players == 1 and inner.size > DIRECT_SOLVE:
            inner = preconditioned(inner, self._dynamics, self._beliefs, slope, own)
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

        return by_blocks(Jacobian(space.dimension, apply, apply_transposed), space.free_blocks)

    def values(self, theta: Array) -> Array:
        """Each player's present value of play by P, before the shocks are seen: (N, S)."""
        return self._beliefs.level(self._value(theta)[0])

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        values, choice_values = self._value(theta)
        if updated:
            return choice_values.flatten()
        gap = np.clip(self._inverse + values[:, None] - choice_values, -_LARGEST_GAP, _LARGEST_GAP)
        return np.ravel(choice_values + gap * self._dynamics.space.available)
