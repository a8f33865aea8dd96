"""Payoffs as regressors times coefficients: π_i(x, a) = Σ_c feature_c(i, x, a) · c_ic(θ).

A payoff that is nonlinear in θ has the same form, with one coefficient for each distinct value
that it takes. So one set of formulas serves both kinds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import Names, call
from mpec_npl.models.game.mesh import Mesh
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.game.transitions import Law
from mpec_npl.models.interface import Binding
from mpec_npl.models.symbols import Symbol, Trace, evaluate, to_casadi

_MAX_NONLINEAR_CELLS = 20_000_000


@dataclass(frozen=True)
class Terms:
    """Each player's regressors by coefficient; for nonlinear payoffs, also c(θ) as expressions."""

    by_player: list[dict[str, Array]]
    theta: Any = None
    expressions: Mapping[str, Any] | None = None


class Coefficients:
    """c(θ) = offset + θ′ slopes, of shape (C, N)."""

    linear = True

    def __init__(self, offset: Array, slopes: Array) -> None:
        self.offset, self._slopes = offset, slopes

    def values(self, theta: Array) -> Array:
        """c, (C, N)."""
        values: Array = self.offset + (self._slopes.T @ theta).T
        return values

    def slopes(self, theta: Array) -> Array:
        """∂c / ∂θ, (K, C, N)."""
        return self._slopes

    def hessian(self, theta: Array, weights: Array) -> Array:
        """Σ weights · ∂²c / ∂θ ∂θ′, (K, K)."""
        return np.zeros((len(theta), len(theta)))


class NonlinearCoefficients(Coefficients):
    """c(θ) from CasADi expressions."""

    linear = False

    def __init__(self, theta: Any, entries: Array) -> None:
        import casadi

        super().__init__(np.zeros(entries.shape), np.zeros((theta.numel(), *entries.shape)))
        flat, weights = to_casadi(entries.ravel()), casadi.SX.sym("w", entries.size)
        self.function = casadi.Function("c", [theta], [flat])
        self._first = casadi.Function("dc", [theta], [casadi.jacobian(flat, theta)])
        second = casadi.hessian(casadi.dot(weights, flat), theta)[0]
        self._second = casadi.Function("d2c", [theta, weights], [second])

    def values(self, theta: Array) -> Array:
        return evaluate(self.function, theta)[0].reshape(self.offset.shape)

    def slopes(self, theta: Array) -> Array:
        return evaluate(self._first, theta)[0].T.reshape(self._slopes.shape)

    def hessian(self, theta: Array, weights: Array) -> Array:
        return evaluate(self._second, theta, weights.ravel())[0]


def linear_terms(features: Any, mesh: Mesh) -> Terms:
    """Evaluate `features(i, x, a)` for every player."""
    by_player = []
    for i in range(mesh.space.players):
        terms = call("features(i, x, a)", features, i, mesh.x, mesh.a)
        if not isinstance(terms, Mapping):
            raise InputError("features(i, x, a) must return a dict: each parameter's regressor.")
        by_player.append({key: mesh.fit(z, f"The feature {key}") for key, z in terms.items()})
    return Terms(by_player)


def nonlinear_terms(payoff: Any, mesh: Mesh, binding: Binding) -> Terms:
    """Trace `payoff(theta, i, x, a)`: each distinct value gets an indicator as its regressor."""
    trace = Trace()
    theta, entries = trace.symbols("theta", len(binding.free))
    named = binding.named(entries).items()
    what = "The payoff" if binding.free else f"With parameters {dict(named)}, the payoff"
    by_player: list[dict[str, Array]] = []
    expressions: dict[str, Any] = {}
    for i in range(mesh.space.players):
        arguments = Names("parameter", named), i, mesh.x, mesh.a
        table = mesh.fit(call("payoff(theta, i, x, a)", payoff, *arguments), what, object)
        varying = np.reshape([isinstance(entry, Symbol) for entry in table.flat], table.shape)
        labels = np.full(table.shape, "", dtype=object)
        labels[varying] = [entry.value.serialize() for entry in table[varying]]
        distinct = dict(zip(labels[varying], table[varying], strict=True))
        if len(distinct) * table.size > _MAX_NONLINEAR_CELLS or trace.auxiliaries:
            raise InputError(
                "This nonlinear payoff takes too many distinct values, or uses solve or "
                "normal_quantile. Write it with features, on coarser grids, or as a Mapping."
            )
        terms = {label: np.equal(labels, label).astype(float) for label in distinct}
        by_player.append({**terms, "": mesh.fit(np.where(varying, 0, table), what)})
        expressions |= {**distinct, "": 1.0}
    return Terms(by_player, theta, expressions)


def tabulate(
    terms: Terms, law: Law | None, mesh: Mesh, beta: float, binding: Binding
) -> tuple[Tables, Coefficients]:
    """Lay the regressors out as arrays, those that involve rivals first."""
    players = mesh.space.players
    shared = [
        {key: z for key, z in own.items() if mesh.involves_rivals(z, i)}
        for i, own in enumerate(terms.by_player)
    ]
    depths = [mesh.depth(z) for own in shared for z in own.values()]
    depth = max([*depths, law.depth if law else 0])
    width = max(map(len, terms.by_player))
    own = np.zeros((width, *mesh.space.shape))
    joint = np.zeros((max(map(len, shared)), players, mesh.contexts(depth), mesh.profiles))
    keys = np.full((width, players), None)
    for i in range(players):
        for c, (key, z) in enumerate({**shared[i], **terms.by_player[i]}.items()):
            keys[c, i] = key
            if key in shared[i]:
                joint[c, i] = mesh.by_context(z, depth)
            else:
                own[c, i] = mesh.by_own_action(z)
    tables = Tables(mesh.space, beta, own, joint, law.deepened(depth, mesh) if law else None)

    def look_up(values: Mapping[str, Any], dtype: type) -> Array:
        return np.array([[values.get(key, 0.0) for key in row] for row in keys], dtype=dtype)

    if terms.expressions is not None:
        return tables, NonlinearCoefficients(terms.theta, look_up(terms.expressions, object))
    slopes = np.reshape([look_up({name: 1}, float) for name in binding.free], (-1, *keys.shape))
    return tables, Coefficients(look_up(binding.fixed, float), slopes)
