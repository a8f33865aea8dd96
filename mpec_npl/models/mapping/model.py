"""A user-written mapping behind the `Model` interface, with derivatives from CasADi.

The unknowns y are log-odds against the first action, and G(θ, y) = P(y) − Ψ(θ, P(y)). Unlike a
difference of log-odds, that stays finite where Ψ reaches zero.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Binding, Conditions, Model, Response
from mpec_npl.models.normal import quantile_function
from mpec_npl.models.program import Blocks, Program, Term, by_choice
from mpec_npl.models.shocks import Logit
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.models.symbols import Trace, evaluate, to_casadi
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.resources import count_work

Rule = Callable[[dict[str, Any], Array], Array]

_TINY = 1e-100


class TracedModel(Model):
    """Ψ as a CasADi function of θ and all the CCPs, flattened."""

    def __init__(self, space: ChoiceSpace, binding: Binding, psi: Rule, weigh: Rule) -> None:
        self.space, self.binding, self._weigh = space, binding, weigh
        self._trace = trace = Trace()
        theta, parameters = trace.symbols("theta", len(binding.free))
        ccp, entries = trace.symbols("ccp", int(np.prod(space.shape)))
        result = psi(binding.named(parameters), entries.reshape(space.shape))
        self._symbols = [theta, ccp, *(block.unknowns for block in trace.auxiliaries)]
        self._result = to_casadi(result.ravel())
        self._differentiate()

    def _differentiate(self) -> None:
        """Chain the traced pieces, with each auxiliary unknown replaced by its value."""
        theta, ccp = (casadi.MX.sym("x", symbol.numel()) for symbol in self._symbols[:2])
        known = [theta, ccp]
        for block in self._trace.auxiliaries:
            piece = casadi.Function("piece", self._symbols[: len(known)], block.arguments)
            arguments = piece.call(known)
            if block.kind == "solve":
                known.append(casadi.vec(casadi.solve(*arguments, "qr").T))
            else:
                known.append(quantile_function()(arguments[0].T).T)
        psi = casadi.Function("psi", self._symbols, [self._result]).call(known)[0]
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
        space = self.space
        players, actions, size = space.shape
        theta, _, *auxiliaries = self._symbols
        variables, constraints = Blocks(), Blocks()
        variables.add("theta", theta.numel())
        variables.add("log_odds", players, range(1, actions), size)
        variables.add("auxiliary", len(self._trace.equations))
        constraints.add("fixed_point", players, range(1, actions), size)
        constraints.add("definition", len(self._trace.equations))

        cells = np.arange(players * actions * size).reshape(space.shape)
        ccp = Term.of(
            lambda index, _: Logit().symbolic(list(index), [1] * actions)[0],
            by_choice(variables["log_odds"]),
            np.empty((players * size, 0)),
            by_choice(cells),
        )
        x, none = casadi.SX.sym("x", variables.size), casadi.SX.sym("none", 0)
        rows = casadi.vcat([ccp.function(x[inputs.tolist()], none) for inputs in ccp.inputs])
        probabilities = rows[np.argsort(ccp.outputs.ravel()).tolist()]
        gaps = (self._symbols[1] - self._result)[space.pack(cells).tolist()]
        residuals = casadi.Function(
            "residuals",
            [theta, self._symbols[1], casadi.vertcat(casadi.SX(0, 1), *auxiliaries)],
            [casadi.vertcat(gaps, to_casadi(self._trace.equations))],
        )
        parts = casadi.vertsplit(x, [0, theta.numel(), theta.numel() + space.dimension, x.numel()])
        result = casadi.cse(residuals(parts[0], probabilities, parts[2]))
        term = Term(
            casadi.Function("term", [x, none], [result]),
            np.arange(variables.size)[None],
            np.empty((1, 0)),
            np.arange(constraints.size)[None],
        )

        def start(theta: Array, unknowns: Array) -> Array:
            implied = self.conditions(theta, unknowns).ccp.ravel()
            return np.concatenate(
                [theta, unknowns, evaluate(self._auxiliaries, theta, implied)[0][:, 0]]
            )

        matrix = sparse.csr_array((constraints.size, variables.size))
        return Program(
            variables, constraints, matrix, np.zeros(constraints.size), [term], ccp, start
        )


class _TracedResponse(Response):
    def __init__(self, model: TracedModel, ccp: Array) -> None:
        self._model, self._space, self._ccp = model, model.space, ccp

    def _call(self, function: Any, theta: Array, *extra: Array) -> Array:
        try:
            return evaluate(function, theta, self._ccp.ravel(), *extra)[0]
        except RuntimeError:  # CasADi's word for a singular solve inside the mapping
            return np.full(function.size_out(0), np.nan)

    def ccp(self, theta: Array) -> Array:
        return np.maximum(self._call(self._model.psi, theta), 0).reshape(self._space.shape)

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        psi, seen = np.maximum(self.ccp(theta).ravel(), _TINY), counts.ravel()
        scores = self._call(self._model.d_theta, theta).T / psi
        curvature = (scores * seen) @ scores.T - self._call(self._model.dd_theta, theta, seen / psi)
        return Expansion(float(seen @ np.log(psi)), scores @ seen, curvature)

    def tangent(self, theta: Array) -> Array:
        rows = self._call(self._model.d_theta, theta).T
        return self._space.pack(rows.reshape(-1, *self._space.shape))

    def jacobian(self, theta: Array) -> Jacobian:
        shape = self._space.shape
        columns = self._space.pull(self._call(self._model.d_ccp, theta).reshape(-1, *shape))
        return Jacobian.of(self._space.pack(columns.T.reshape(-1, *shape)).T.copy())

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        logs = np.log(self._space.clip(self.ccp(theta) if updated else self._ccp, 1e-12))
        return np.ravel(logs[:, 1:] - logs[:, :1])


class _TracedConditions(Conditions):
    def __init__(self, model: TracedModel, theta: Array, unknowns: Array) -> None:
        self.theta, self.unknowns, self._model = theta, unknowns, model
        players, actions, size = model.space.shape
        self._shape = (players, actions - 1, size)
        self._choice = Logit().choose(unknowns.reshape(self._shape), None)
        self.ccp, self.log_ccp = self._choice.ccp, self._choice.log_ccp
        self._response = _TracedResponse(model, self.ccp)
        self.residual = model.space.pack(self.ccp - self._response.ccp(theta))

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._response.jacobian(self.theta)

    def tangent(self) -> Array:
        return -self._response.tangent(self.theta)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        space = self._model.space
        scores = space.scores(self._jacobian.solve(rows, tolerance=tolerance), self.ccp)
        return np.reshape(scores[:, :, 1:] - scores[:, :, :1], rows.shape)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        gradient = self._model.space.pull(weights / np.maximum(self.ccp, _TINY))
        return self._jacobian.solve(gradient[None], transposed=True, tolerance=tolerance).ravel()

    def scores(self, changes: Array) -> Array:
        index = changes.reshape(-1, *self._shape)
        scores: Array = np.einsum("nabs,knbs->knas", self._choice.score, index)
        return scores

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        space, count = self._model.space, len(d_y)
        scores = self.scores(d_y)
        weights = np.zeros(space.shape)
        weights[:, 1:] = multipliers.reshape(self._shape)
        directions = np.hstack([d_theta, (scores * self.ccp).reshape(count, -1)])
        bent = evaluate(
            self._model.dd_both, self.theta, self.ccp.ravel(), weights.ravel(), directions.T
        )[0]
        # −λ′G is linear in P but for Ψ; its gradient in P meets the curvature of P(y).
        on_ccp = np.zeros(space.shape)
        on_ccp[:, 1:] = (self._jacobian.apply_transposed(multipliers[None]) - multipliers).reshape(
            self._shape
        )
        on_log_ccp = on_ccp * self.ccp
        index = d_y.reshape(-1, *self._shape)
        local = self._choice.curvature(counts + on_log_ccp)
        curvature = np.einsum("knas,nabs,lnbs->kl", index, local, index)
        curvature -= np.einsum("knas,nas,lnas->kl", scores, on_log_ccp, scores)
        total: Array = curvature - directions @ bent
        return total
