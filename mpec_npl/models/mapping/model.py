"""A user-written mapping behind the `Model` interface, with derivatives from CasADi.

The unknowns y are the log-odds of P against the first action, and

    G(θ, y) = P − Ψ(θ, P) + τ (y − the log-odds of Ψ(θ, P)).

Both parts vanish together. The first leads Newton's method wherever probabilities are ordinary, and
stays tame where Ψ reaches zero. It is blind to a rare choice, which the second sees.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Binding, Conditions, Model, Response
from mpec_npl.models.mapping.constraints import RARE, TINY, free_cells, write_program
from mpec_npl.models.normal import quantile_function
from mpec_npl.models.program import Program
from mpec_npl.models.shocks import Logit
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.models.symbols import Trace, evaluate, to_casadi
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.resources import count_work

Rule = Callable[[dict[str, Any], Array], Array]

# With up to this many CCPs, a sparse matrix costs more than it saves.
_SMALL = 100
# A probability of exactly zero, as from 1 − p, counts as this one, so that its log does not leap.
_ROUNDED = 1e-16


class TracedModel(Model):
    """Ψ as a CasADi function of θ and all the CCPs, flattened."""

    def __init__(self, space: ChoiceSpace, binding: Binding, psi: Rule, weigh: Rule) -> None:
        self.space, self.binding, self._weigh = space, binding, weigh
        self.free, self.first = free_cells(space)
        self._trace = trace = Trace()
        theta, parameters = trace.symbols("theta", len(binding.free))
        ccp, entries = trace.symbols("ccp", int(np.prod(space.shape)))
        result = psi(binding.named(parameters), entries.reshape(space.shape))
        self._symbols = [theta, ccp, *(block.unknowns for block in trace.auxiliaries)]
        self._result = to_casadi(result.ravel())
        self._differentiate()

    def _differentiate(self) -> None:
        """Chain the traced pieces, with each auxiliary unknown replaced by its value."""
        known = [casadi.MX.sym("x", symbol.numel()) for symbol in self._symbols[:2]]
        for block in self._trace.auxiliaries:
            piece = casadi.Function("piece", self._symbols[: len(known)], block.arguments)
            arguments = piece.call(known)
            if block.kind == "solve":
                known.append(casadi.vec(casadi.solve(*arguments, "qr").T))
            else:
                known.append(quantile_function()(arguments[0].T).T)
        psi = casadi.Function("psi", self._symbols, [self._result]).call(known)[0]
        theta, ccp = known[:2]
        both, weights = casadi.vertcat(theta, ccp), casadi.MX.sym("w", ccp.numel())
        weighted, direction = casadi.dot(weights, psi), casadi.MX.sym("d", both.numel())
        bend = casadi.jtimes(casadi.gradient(weighted, both), both, direction)

        def function(result: Any, *extra: Any) -> Any:
            return casadi.Function("f", [theta, ccp, *extra], [result])

        self.psi = function(psi)
        self.d_theta = function(casadi.jacobian(psi, theta))
        self.d_ccp = function(casadi.jacobian(psi, ccp))
        #: The Hessian of w′Ψ in θ, and the product of its Hessian in (θ, P) with a direction.
        self.dd_theta = function(casadi.hessian(weighted, theta)[0], weights)
        self.dd_both = function(bend, weights, direction)
        self._auxiliaries = function(casadi.vertcat(casadi.MX(0, 1), *known[2:]))

    def respond(self, ccp: Array) -> Response:
        count_work("evaluations")
        return _TracedResponse(self, ccp)

    def conditions(self, theta: Array, unknowns: Array) -> Conditions:
        count_work("evaluations")
        return _TracedConditions(self, theta, unknowns)

    def distribution(self, theta: Array, ccp: Array) -> Array:
        return self._weigh(self.binding.named(theta), ccp)

    def _write_program(self) -> Program:
        def auxiliaries(theta: Array, unknowns: Array) -> Array:
            ccp = self.conditions(theta, unknowns).ccp.ravel()
            return evaluate(self._auxiliaries, theta, ccp)[0].ravel()

        return write_program(self.space, self._trace, self._symbols, self._result, auxiliaries)


def _jacobian(matrix: Any, space: ChoiceSpace) -> Jacobian:
    if isinstance(matrix, np.ndarray):
        whole = Jacobian.of(np.ascontiguousarray(matrix))
    else:
        size = matrix.shape[0]
        whole = Jacobian(size, lambda x: x @ matrix.T, lambda x: x @ matrix, matrix.toarray)
    return by_blocks(whole, space.free_blocks)


class _TracedResponse(Response):
    def __init__(self, model: TracedModel, ccp: Array) -> None:
        self._model, self._space, self._ccp = model, model.space, ccp

    def call(self, function: Any, theta: Array, *extra: Array, dense: bool = True) -> Any:
        """A function at (θ, P). Unless it must be `dense`, a large and thin matrix is sparse."""
        try:
            result = function.call([theta, self._ccp.ravel(), *extra])[0]
        except RuntimeError:  # CasADi's word for a singular solve inside the mapping
            result = casadi.DM(function.sparsity_out(0), np.nan)
        if dense or result.size1() <= _SMALL or result.nnz() > result.numel() / 4:
            return result.full()
        return sparse.csr_array(result.sparse())

    def ccp(self, theta: Array) -> Array:
        ccp: Array = np.maximum(self.call(self._model.psi, theta), 0)
        return ccp.reshape(self._space.shape)

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        psi, seen = np.maximum(self.ccp(theta).ravel(), TINY), counts.ravel()
        scores = self.call(self._model.d_theta, theta).T / psi
        curvature = (scores * seen) @ scores.T - self.call(self._model.dd_theta, theta, seen / psi)
        return Expansion(float(seen @ np.log(psi)), scores @ seen, curvature)

    def tangent(self, theta: Array) -> Array:
        rows = self.call(self._model.d_theta, theta).T
        return self._space.pack(rows.reshape(-1, *self._space.shape))

    def jacobian(self, theta: Array) -> Jacobian:
        free, first = self._model.free, self._model.first
        rows = self.call(self._model.d_ccp, theta, dense=False)[free]
        return _jacobian(rows[:, free] - rows[:, first], self._space)

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        psi = self.ccp(theta)
        # A probability that was rounded to zero is no smaller than Ψ says.
        floor = np.where(psi > 0, np.clip(psi, TINY, 1e-12), _ROUNDED)
        logs = np.log(np.maximum(psi if updated else self._ccp, floor))
        return np.ravel(logs[:, 1:] - logs[:, :1])


class _TracedConditions(Conditions):
    """G = T(P(y)) − T(Ψ), where T(P) = P + τ · log-odds(P) in the free coordinates."""

    def __init__(self, model: TracedModel, theta: Array, unknowns: Array) -> None:
        self.theta, self.unknowns, self._model = theta, unknowns, model
        players, actions, size = model.space.shape
        self._shape = (players, actions - 1, size)
        self._choice = Logit().choose(unknowns.reshape(self._shape), None)
        self.ccp, self.log_ccp = self._choice.ccp, self._choice.log_ccp
        self._response = _TracedResponse(model, self.ccp)
        psi = self._response.ccp(theta).ravel()
        logs = np.log(np.where(psi > 0, psi + TINY, _ROUNDED))
        log_odds = logs[model.free] - logs[model.first]
        self.residual = (self.ccp.ravel() - psi)[model.free] + RARE * (unknowns - log_odds)
        #: d ln Ψ / dΨ.
        self._inverse = (psi > 0) / (psi + TINY)

    def _transform(self, changes: Any) -> Any:
        """dT(Ψ) for each column dΨ."""
        free, first, slopes = self._model.free, self._model.first, RARE * self._inverse[:, None]
        return changes[free] * (1 + slopes[free]) - changes[first] * slopes[first]

    @cached_property
    def _d_theta(self) -> Any:
        return self._response.call(self._model.d_theta, self.theta)

    @cached_property
    def _d_ccp(self) -> Any:
        return self._response.call(self._model.d_ccp, self.theta, dense=False)

    @cached_property
    def _slopes(self) -> Array:
        """∂P / ∂y for each player and state, (N, S, A, A − 1)."""
        return np.moveaxis(self.ccp[:, :, None] * self._choice.score, 3, 1)

    @cached_property
    def _own(self) -> Any:
        """B⁻¹, where B = ∂T(P) / ∂y is symmetric and block diagonal."""
        return _diagonal(np.linalg.inv(self._slopes[:, :, 1:] + RARE * np.eye(self._shape[1])))

    @cached_property
    def _feedback(self) -> Jacobian:
        """A in G_y = B (I − A). It acts on log-odds, in which a rare choice counts fully."""
        matrix = self._own @ self._transform(self._d_ccp) @ _diagonal(self._slopes)
        return _jacobian(matrix, self._model.space)

    def tangent(self) -> Array:
        rows: Array = -self._transform(self._d_theta).T
        return rows

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        return self._feedback.solve((self._own @ rows.T).T, tolerance=tolerance)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        gradient = np.einsum("nabs,nas->nbs", self._choice.score, weights).reshape(1, -1)
        solved = self._feedback.solve(gradient, transposed=True, tolerance=tolerance)
        multipliers: Array = self._own @ solved[0]
        return multipliers

    def scores(self, changes: Array) -> Array:
        index = changes.reshape(-1, *self._shape)
        scores: Array = np.einsum("nabs,knbs->knas", self._choice.score, index)
        return scores

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        space, scores = self._model.space, self.scores(d_y)
        # λ′T(Ψ) = Σ on_level · Ψ + Σ on_log · ln Ψ.
        on_log = RARE * space.expand(multipliers).ravel()
        on_level = np.zeros(len(on_log))
        on_level[self._model.free] = multipliers
        on_psi, d_ccp = on_level + on_log * self._inverse, (scores * self.ccp).reshape(len(d_y), -1)
        directions = np.hstack([d_theta, d_ccp])
        bent = self._response.call(self._model.dd_both, self.theta, on_psi, directions.T)
        d_log_psi = (self._d_theta @ d_theta.T + self._d_ccp @ d_ccp.T).T * self._inverse
        # The gradient of −λ′G in P meets the curvature of P(y).
        on_log_ccp = (on_psi @ self._d_ccp - on_level).reshape(space.shape) * self.ccp
        index = d_y.reshape(-1, *self._shape)
        local = self._choice.curvature(counts + on_log_ccp)
        curvature = np.einsum("knas,nabs,lnbs->kl", index, local, index)
        curvature -= np.einsum("knas,nas,lnas->kl", scores, on_log_ccp, scores)
        total: Array = curvature - directions @ bent + (d_log_psi * on_log) @ d_log_psi.T
        return total


def _diagonal(blocks: Array) -> Any:
    """The matrix on flattened (N, ·, S) with a block for each player and state, (N, S, m, n)."""
    players, size, height, width = blocks.shape
    player, state, row, column = np.indices(blocks.shape).reshape(4, -1)
    places = (player * height + row) * size + state, (player * width + column) * size + state
    if players * size * width > _SMALL:
        return sparse.csr_array((blocks.ravel(), places))
    matrix = np.zeros((players * size * height, players * size * width))
    matrix[places] = blocks.ravel()
    return matrix
