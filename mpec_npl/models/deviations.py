"""What one player loses by another policy σ, while its rivals keep to P."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array


class Simulation(NamedTuple):
    """Forward simulation of so many paths, which by default last until β has discounted them."""

    paths: int
    periods: int | None
    rng: np.random.Generator


class Comparison(NamedTuple):
    """m policies of each of N players, against P, from one state in each of B blocks.

    `terms` (m, N, B, C + 1) is W(P) − W(σ): the discounted payoff regressors, and last the shocks
    and any terminal value. `visits` (m, N, S) is the discounted number of visits under σ.
    """

    terms: Array
    visits: Array


class Deviations(ABC):
    """The present values of unilateral deviations from one P, under one law of motion."""

    @abstractmethod
    def perturbed(self, noise: Array) -> Array:
        """The policies (m, N, A, S) whose value differences are P's plus noise (m, N, A − 1, S)."""

    @abstractmethod
    def compare(self, policies: Array, starts: Array, simulation: Simulation | None) -> Comparison:
        """Policies (m, N, A, S) against P, from the states `starts` (m, N, B)."""

    @abstractmethod
    def losses(self, theta: Array, terms: Array) -> tuple[Array, Array]:
        """V(P) − V(σ) at θ, (m, N, B), and its derivatives in payoffs' θ, (K, m, N, B)."""
