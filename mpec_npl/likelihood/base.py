"""What an estimator, a variance or a diagnostic may ask of a likelihood.

    ℓ(θ, ln P) = Σ_o n_o ℓ_o(θ, ln P)

The sum runs over n distinct observations, such as a choice in a state or a market's history, each
of which occurs n_o times. θ enters directly only where the data hold more than choices.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.program import Program
from mpec_npl.numerics.ascent import Expansion, Objective


class Contributions(ABC):
    """The ℓ_o at one (θ, ln P), to second order.

    `observed` (n,) is n_o. `expected` (n,) weighs products of scores into the information: the
    model's expectation of n_o where there is one, and otherwise n_o itself.
    """

    value: float
    observed: Array

    @property
    def expected(self) -> Array:
        """The weights of the information matrix, (n,)."""
        return self.observed

    @abstractmethod
    def scores(self, d_theta: Array, d_log_ccp: Array) -> Array:
        """dℓ_o in m directions: (m, K) and (m, N, A, S) to (m, n)."""

    @abstractmethod
    def pull(self, weights: Array) -> tuple[Array, Array]:
        """The transpose of `scores`: (..., n) to (..., K) and (..., N, A, S)."""

    @cached_property
    def weights(self) -> Array:
        """∂ℓ / ∂ ln P, (N, A, S)."""
        return self.pull(self.observed)[1]

    def curvature(self, d_theta: Array, d_log_ccp: Array) -> Array | float:
        """Minus the Hessian of ℓ in (θ, ln P) on m directions, (m, m); zero if ℓ is linear."""
        return 0.0

    def variance(self, effects: Array) -> float:
        """The variance of Σ n_o · effects (n,) over samples of independent rows of the data."""
        return float(self.observed @ effects**2)

    def pull_held(self, weights: Array) -> Array | float:
        """`pull` in the ln P of `Likelihood.holding`, (..., N, A, S); zero if nothing is held."""
        return 0.0


class Likelihood(ABC):
    """The data of one estimation, as a function of θ and the CCPs.

    `counts` (N, A, S) is how often each player took each action in each state.
    """

    counts: Array
    #: Why `counts` are only a guess, so that their frequencies are no consistent first stage.
    latent: str | None = None

    @cached_property
    def choices(self) -> float:
        """The number of observed choices."""
        return float(self.counts.sum())

    @abstractmethod
    def at(self, theta: Array, log_ccp: Array) -> Contributions:
        """ℓ and its derivatives at θ (K,) and ln P (N, A, S)."""

    @abstractmethod
    def expand(self, response: Response, theta: Array) -> Expansion:
        """ℓ(θ, ln Ψ(θ, P)) to second order in θ, for a likelihood that is `holding` that P."""

    @abstractmethod
    def by_market(self, rows: Array) -> Array:
        """The sum over each market's observations: (m, n) to (m, markets)."""

    @abstractmethod
    def program(self, model: Model) -> Program:
        """The model's program with ℓ as its objective. Keep it, since it holds MPEC's solvers."""

    @property
    def data(self) -> Array:
        """The numbers that the program's `data` stand for, in one vector."""
        return np.empty(0)

    def holding(self, theta: Array, ccp: Array) -> "Likelihood":
        """The pseudo-likelihood at P: whatever NPL does not let move with Ψ is held there."""
        return self

    def guesses(self) -> list[Array]:
        """Other values that `latent` counts might have, to start from."""
        return []

    def guide(self, theta: Array, ccp: Array) -> Objective | None:
        """A criterion whose maximum is the θ to start from at P, where ℓ itself has several."""
        return None


def log(ccp: Array) -> Array:
    """ln P, which stays finite where P is zero."""
    logs: Array = np.log(np.maximum(ccp, 1e-300))
    return logs
