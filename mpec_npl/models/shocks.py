"""Distributions of the private shocks.

Everything is a function of u, the value of each action but the first less the value of the first,
of shape (N, A − 1, S). `available` is (N, A, S), or None where every action is.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, pi, sqrt
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri

from mpec_npl.arrays import Array, over_actions
from mpec_npl.errors import InputError
from mpec_npl.models import math


class Choice(ABC):
    """Optimal choice at given values: `ccp` and `log_ccp` are (N, A, S)."""

    ccp: Array
    log_ccp: Array

    @property
    @abstractmethod
    def surplus(self) -> Array:
        """E max (value + shock) less the first action's value, (N, S)."""

    @property
    @abstractmethod
    def score(self) -> Array:
        """∂ ln P(a) / ∂u(b), (N, A, A − 1, S)."""

    @abstractmethod
    def curvature(self, weights: Array) -> Array:
        """−Σ_a weights(a) ∂² ln P(a) / ∂u ∂u′, (N, A − 1, A − 1, S)."""

    def gradient(self, weights: Array) -> Array:
        """Σ_a weights(a) ∂ ln P(a) / ∂u, (N, A − 1, S)."""
        gradient: Array = np.sum(weights[:, :, None] * self.score, axis=1)
        return gradient

    @cached_property
    def slope(self) -> Array:
        """∂P(a) / ∂u(b) for all actions but the first: symmetric, (N, A − 1, A − 1, S)."""
        return np.multiply(self.ccp[:, 1:, None], self.score[:, 1:])


class Shocks(ABC):
    """Shocks that are independent across players and periods."""

    @abstractmethod
    def choose(self, index: Array, available: Array | None) -> Choice:
        """The choice at value differences u."""

    @abstractmethod
    def invert(self, ccp: Array, available: Array | None) -> Array:
        """Hotz and Miller's inversion: the values with zero surplus that give P, (N, A, S)."""

    @abstractmethod
    def symbolic(self, index: Sequence[Any], available: Sequence[Any]) -> tuple[list[Any], Any]:
        """One player's A probabilities and surplus in one state, as expressions."""


@dataclass(frozen=True)
class Logit(Shocks):
    """Type I extreme value shocks of mean zero: P(a) = exp v(a) / Σ_b exp v(b).

    Example:
        >>> import mpec_npl as mn
        >>> game = mn.Game(players=1, features=lambda i, x, a: {"u": a[0]}, shocks=mn.Logit())
        >>> mn.Problem(game, [mn.Parameter("u", 1.0)]).equilibrium().round(4).ravel().tolist()
        [0.2689, 0.7311]
    """

    def choose(self, index: Array, available: Array | None) -> Choice:
        return _LogitChoice(index, available)

    def invert(self, ccp: Array, available: Array | None) -> Array:
        values: Array = np.log(ccp)
        return values

    def symbolic(self, index: Sequence[Any], available: Sequence[Any]) -> tuple[list[Any], Any]:
        weights = [available[0]]
        weights += [flag * math.exp(u) for flag, u in zip(available[1:], index, strict=True)]
        total = sum(weights)
        return [weight / total for weight in weights], math.log(total)


class _LogitChoice(Choice):
    def __init__(self, index: Array, available: Array | None) -> None:
        players, others, states = index.shape
        values = np.zeros((players, others + 1, states))
        values[:, 1:] = index
        if available is not None:
            values[~available] = -1e100
        self._top = over_actions(np.maximum, values)
        values -= self._top
        weights = np.exp(values)
        total = over_actions(np.add, weights)
        self._log_total = np.log(total)
        weights /= total
        values -= self._log_total
        self.ccp, self.log_ccp = weights, values

    @property
    def surplus(self) -> Array:
        surplus: Array = (self._top + self._log_total)[:, 0]
        return surplus

    @cached_property
    def score(self) -> Array:
        return np.eye(self.ccp.shape[1])[:, 1:, None] - self.ccp[:, None, 1:]

    @cached_property
    def slope(self) -> Array:
        if self.ccp.shape[1] == 2:  # the common case, and free of cancellation
            return np.multiply(self.ccp[:, :1, None], self.ccp[:, 1:, None])
        return np.multiply(self.ccp[:, 1:, None], self.score[:, 1:])

    def gradient(self, weights: Array) -> Array:
        gradient: Array = weights[:, 1:] - over_actions(np.add, weights) * self.ccp[:, 1:]
        return gradient

    def curvature(self, weights: Array) -> Array:
        curvature: Array = over_actions(np.add, weights)[:, None] * self.slope
        return curvature


@dataclass(frozen=True)
class Probit(Shocks):
    """Two actions, each with its own normal shock: P(1) = Φ(u / √(2 · variance)).

    Args:
        variance: That of each action's shock. With 0.5, their difference is standard normal.

    Example:
        >>> import mpec_npl as mn
        >>> game = mn.Game(players=1, features=lambda i, x, a: {"u": a[0]}, shocks=mn.Probit(0.5))
        >>> mn.Problem(game, [mn.Parameter("u", 1.0)]).equilibrium().round(4).ravel().tolist()
        [0.1587, 0.8413]
    """

    variance: float = 0.5

    def __post_init__(self) -> None:
        if not issubclass(type(self.variance), Real) or not 0 < self.variance < inf:
            raise InputError(f"The variance of probit shocks must be positive: {self.variance!r}.")

    @property
    def _scale(self) -> float:
        return sqrt(2 * self.variance)

    def choose(self, index: Array, available: Array | None) -> Choice:
        return _ProbitChoice(index, available, self._scale)

    def invert(self, ccp: Array, available: Array | None) -> Array:
        index = self._scale * ndtri(ccp.min(axis=1)) * np.sign(ccp[:, 0] - ccp[:, 1])
        surplus = self.choose(index[:, None], available).surplus
        return np.stack([-surplus, index - surplus], axis=1)

    def symbolic(self, index: Sequence[Any], available: Sequence[Any]) -> tuple[list[Any], Any]:
        z, free = index[0] / self._scale, available[0] * available[1]
        first = free * math.normal_cdf(-z) + (available[0] - free)
        second = free * math.normal_cdf(z) + (available[1] - free)
        density = math.exp(-z * z / 2) / sqrt(2 * pi)
        return [first, second], index[0] * second + free * self._scale * density


class _ProbitChoice(Choice):
    def __init__(self, index: Array, available: Array | None, scale: float) -> None:
        self._index, self._scale = index[:, 0], scale
        self._z = np.concatenate([-index, index], axis=1) / scale
        # Φ is dear, so it is taken once, for the less likely action.
        rare, likely = log_ndtr(-np.abs(self._z[:, 1:])), self._z > 0
        self.log_ccp = np.where(likely, np.log1p(-np.exp(rare)), rare)
        self._free = None if available is None else available.all(axis=1, keepdims=True)
        if available is not None and self._free is not None:
            self.log_ccp = np.where(self._free, self.log_ccp, np.where(available, 0, -1e100))
        self.ccp = np.exp(self.log_ccp)

    @cached_property
    def _hazard(self) -> Array:
        hazard: Array = np.exp(np.minimum(-(self._z**2) / 2 - self.log_ccp, 700)) / sqrt(2 * pi)
        return hazard if self._free is None else hazard * self._free

    @property
    def surplus(self) -> Array:
        surplus: Array = self.ccp[:, 1] * (self._index + self._scale * self._hazard[:, 1])
        return surplus

    @cached_property
    def score(self) -> Array:
        score: Array = (self._hazard * (np.array([[-1], [1]]) / self._scale))[:, :, None]
        return score

    def curvature(self, weights: Array) -> Array:
        terms = weights * self._hazard * (self._z + self._hazard) / self._scale**2
        curvature: Array = np.sum(terms, axis=1)[:, None, None]
        return curvature
