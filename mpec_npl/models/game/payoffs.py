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
from mpec_npl.models.game.axes import Axes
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


def linear_terms(features: Any, axes: Axes) -> Terms:
    """Evaluate `features(i, x, a)` for every player."""
    by_player = []
    for i in range(axes.space.shape[0]):
        terms = call("features(i, x, a)", features, i, axes.x, axes.a)
        if not isinstance(terms, Mapping):
            raise InputError("features(i, x, a) must return a dict: each parameter's regressor.")
        by_player.append({key: axes.fit(z, f"The feature {key}") for key, z in terms.items()})
    return Terms(by_player)


def nonlinear_terms(payoff: Any, axes: Axes, binding: Binding) -> Terms:
    """Trace `payoff(theta, i, x, a)`: each distinct value gets an indicator as its regressor."""
    trace = Trace()
    theta, entries = trace.symbols("theta", len(binding.free))
    named = binding.named(entries).items()
    what = "The payoff" if binding.free else f"With parameters {dict(named)}, the payoff"
    by_player: list[dict[str, Array]] = []
    expressions: dict[str, Any] = {}
    for i in range(axes.space.shape[0]):
        arguments = Names("parameter", named), i, axes.x, axes.a
        table = axes.fit(call("payoff(theta, i, x, a)", payoff, *arguments), what, object)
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
        by_player.append({**terms, "": axes.fit(np.where(varying, 0, table), what)})
        expressions |= {**distinct, "": 1.0}
    return Terms(by_player, theta, expressions)


def reads(payoff: Any, name: str, axes: Axes, binding: Binding) -> bool:
    """Whether `payoff(theta, i, x, a)` depends on the parameter `name`."""
    import casadi

    free = (name, *(other for other in binding.free if other != name))
    try:
        terms = nonlinear_terms(payoff, axes, Binding(free, binding.fixed))
    except InputError:  # it does something with the parameter that only a number allows
        return True
    expressions = to_casadi(list((terms.expressions or {}).values()))
    return bool(casadi.depends_on(expressions, terms.theta[0]))


def arrange(terms: Terms, axes: Axes, binding: Binding) -> tuple[list[list[Array]], Coefficients]:
    """Each player's regressors, those that involve rivals first, and their coefficients."""
    keys = np.full((max(map(len, terms.by_player)), len(terms.by_player)), None)
    regressors = []
    for i, own in enumerate(terms.by_player):
        ordered = {key: z for key, z in own.items() if axes.involves_rivals(z, i)} | own
        keys[: len(own), i] = list(ordered)
        regressors.append(list(ordered.values()))

    def look_up(values: Mapping[str, Any], dtype: type) -> Array:
        return np.array([[values.get(key, 0.0) for key in row] for row in keys], dtype=dtype)

    if terms.expressions is not None:
        return regressors, NonlinearCoefficients(terms.theta, look_up(terms.expressions, object))
    slopes = np.reshape([look_up({name: 1}, float) for name in binding.free], (-1, *keys.shape))
    return regressors, Coefficients(look_up(binding.fixed, float), slopes)
