"""What a game's mapping and equilibrium conditions ask of its payoffs and its law of motion.

`Dynamics` holds them at one β and one law. Given CCPs it gives `Beliefs`, which take expectations
and value flows. Given values too, those give the `StageGame` that is played in each state.

Values are (N, S) and choice-specific values (N, A, S). Payoffs are C regressors times coefficients
(C, N). No array here has an axis of action profiles, so a kind of dynamics need not hold one.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed, times
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.program import Program
from mpec_npl.models.shocks import Shocks
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.jacobian import Jacobian

#: The relative accuracy of an iterative solve in I − βF, where no looser one will do.
EXACT = 1e-13
# Conditional expectations divide by a player's own probability.
_FLOOR = 1e-30


class Dynamics(ABC):
    """A game's regressors, discount factor and law of motion."""

    space: ChoiceSpace
    beta: float

    @property
    def available(self) -> Array | None:
        """Which actions can be taken, (N, A, S); None where all can."""
        return None if self.space.complete else self.space.available

    @abstractmethod
    def beliefs(self, ccp: Array) -> "Beliefs":
        """Expectations when everyone plays by these CCPs."""

    @abstractmethod
    def discounted(self, beta: float) -> "Dynamics":
        """The same with another discount factor, at little cost. β = 1 gives the slope in β."""

    @abstractmethod
    def moves(self, state: Array, action: Array) -> Any:
        """Pr(x′) after states (n,) and actions (N, n), a sparse (n, S)."""

    @abstractmethod
    def memory(self, directions: int) -> float:
        """Roughly the bytes that an estimate needs, with derivatives in so many directions."""

    def part(self, states: slice) -> "Dynamics | None":
        """The dynamics of some consecutive blocks alone; None if they cannot be taken apart."""
        return None

    def program(self, coefficients: Coefficients, shocks: Shocks, count: int) -> Program | None:
        """The constraints in `count` parameters, or None to have them written from tables."""
        return None

    def coupling(self) -> float:
        """Roughly how many entries the factors of the MPEC's linear systems hold."""
        return float(self.space.dimension) ** 2


class Beliefs(ABC):
    """Expectations and present values under CCPs P, with F the transition that they imply.

    A kind may take F less a move to a reference state, in `continuation` and `solve` alike. That
    changes no choice and keeps I − βF well conditioned as β nears one. `level` undoes it.
    """

    #: The relative accuracy of iterative solves.
    tolerance = EXACT

    def __init__(self, ccp: Array) -> None:
        self.ccp = np.maximum(ccp, _FLOOR)

    @property
    @abstractmethod
    def features(self) -> Array:
        """The expected regressors given the own action, (C, N, A, S)."""

    @property
    def final(self) -> Array | float:
        """β E[terminal value | x, a_i] in the last period of a horizon, (N, A, S)."""
        return 0.0

    @abstractmethod
    def continuation(self, values: Array) -> Array:
        """β E[V_i(x′) | x, a_i], as a new array: (..., N, S) to (..., N, A, S)."""

    @abstractmethod
    def continuation_transposed(self, weights: Array) -> Array:
        """The transpose of `continuation`."""

    @abstractmethod
    def solve(self, flows: Array, transposed: bool = False) -> Array:
        """(I − βF)⁻¹ r for flows r of shape (..., N, S), or the same with F′."""

    @abstractmethod
    def level(self, values: Array) -> Array:
        """The present values that those of `solve` stand for, (N, S)."""

    @abstractmethod
    def advance(self, shares: Array) -> Array:
        """F′f, with F in full: next period's distribution of states, (..., S)."""

    @abstractmethod
    def distribution(self) -> Array:
        """The stationary distribution, (S,). Raises `InputError` unless there is just one.

        Each kind of market has its share of it.
        """

    @abstractmethod
    def stage(self, coefficients: Array, values: Array) -> "StageGame":
        """The game in each state, at payoff coefficients (C, N) and next period's values (N, S)."""

    def prepare(self) -> None:  # noqa: B027
        """Get ready for many solves, by factoring I − βF where that pays."""

    def serve(self, tolerance: float) -> None:
        """Be no more exact than an outer solve to this tolerance needs."""
        self.tolerance = max(1e-3 * tolerance, EXACT)

    def anticipate(self, flows: Array) -> Array:
        """The continuation values (..., N, A, S) of flows (..., N, S) that recur every period."""
        return self.continuation(self.solve(flows))

    def anticipate_transposed(self, weights: Array) -> Array:
        """The transpose of `anticipate`."""
        return self.solve(self.continuation_transposed(weights), transposed=True)

    def settle(self, changes: Array) -> Array:
        """Pass changes in choice-specific values (k, N, A, S) through each Bellman equation."""
        settled = self.anticipate(np.einsum("knas,nas->kns", changes, self.ccp))
        settled += changes
        return settled

    def settle_transposed(self, weights: Array) -> Array:
        """The transpose of `settle`, for weights (N, A, S)."""
        settled: Array = weights + self.ccp * self.anticipate_transposed(weights)[:, None]
        return settled


class StageGame(ABC):
    """The one-shot game in each state, whose payoffs are W_i(x, a) = π_i + β E[V_i(x′) | x, a]."""

    beliefs: Beliefs
    _jacobian: Jacobian | None = None

    @property
    @abstractmethod
    def choice_values(self) -> Array:
        """Φ_i(a) = E[W_i | x, a_i = a], (N, A, S)."""

    @property
    def effect(self) -> Array:
        """D = ∂Φ_i(a) / ∂P_j(b) for b ≥ 1, with P_j(0) falling to match: (N, A, N·(A − 1), S).

        Only `Interaction` and the default solves ask for it.
        """
        raise NotImplementedError

    @abstractmethod
    def curvature(
        self, weights: Array, scores: Array, d_coefficients: Array, d_values: Array
    ) -> tuple[Array, Array]:
        """The derivatives of Σ weights · Φ, as a function of ln P, the coefficients and V.

        There are m directions: `scores` is d ln P (m, N, A, S), and the others are (m, C, N) and
        (m, N, S). Gives the Hessian on them, of which only the symmetric part counts, and the
        gradient in ln P, (N, A, S). Asked only where there are several players.
        """

    @abstractmethod
    def jacobian(self, slope: Array, own: Array | None = None) -> Jacobian:
        """Ψ_P as a `Jacobian`, which `Interaction(self, slope, own).jacobian()` always gives."""

    def solve(self, slope: Array, rows: Array, tolerance: float) -> Array:
        """G_v⁻¹ b for rows (k, N, A, S), where G = v − Φ and `slope` is ∂P/∂u at that v.

        It reduces to solves with I − βF and with I − Ψ_P.
        """
        beliefs, count = self._ready(tolerance), len(rows)
        change = beliefs.settle(rows)
        if self.strategic:
            first = times(slope, differences(change)).reshape(count, -1)
            play = self._at_best_response(slope).solve(first, tolerance=tolerance)
            play = play.reshape(count, -1, rows.shape[-1])
            change += beliefs.settle(np.einsum("nams,kms->knas", self.effect, play))
        return change

    def solve_transposed(self, slope: Array, index: Array, tolerance: float) -> Array:
        """G_v⁻′ Δ′b for weights b on u, (N, A − 1, S): (N, A, S)."""
        beliefs = self._ready(tolerance)
        if self.strategic:
            alone = beliefs.settle_transposed(differences_transposed(index))
            first = np.einsum("nams,nas->ms", self.effect, alone).reshape(1, -1)
            play = self._at_best_response(slope).solve(first, transposed=True, tolerance=tolerance)
            index = index + times(slope, play.reshape(1, *index.shape))[0]
        return beliefs.settle_transposed(differences_transposed(index))

    @property
    def strategic(self) -> bool:
        """Whether a player has rivals."""
        return len(self.beliefs.ccp) > 1

    def _ready(self, tolerance: float) -> Beliefs:
        self.beliefs.prepare()
        self.beliefs.serve(tolerance)
        return self.beliefs

    def _at_best_response(self, slope: Array) -> Jacobian:
        if self._jacobian is None:
            self._jacobian = self.jacobian(slope)
        return self._jacobian
