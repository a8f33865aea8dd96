"""A game behind the `Model` interface."""

from collections.abc import Callable
from typing import Any

from mpec_npl.arrays import Array
from mpec_npl.models.game.conditions import GameConditions
from mpec_npl.models.game.constraints import write_program
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.response import GameResponse
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.interface import Binding, Model
from mpec_npl.models.program import Program
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.resources import count_work


class GameModel(Model):
    """A game in its free parameters.

    `tabulate` gives its dynamics as tables, for MPEC. `distribution` is the author's, if any.
    With a `horizon` it is that of the first period. `static` says that there is no law of motion.
    """

    has_values = True

    def __init__(
        self,
        dynamics: Dynamics,
        coefficients: Coefficients,
        shocks: Shocks,
        binding: Binding,
        *,
        tabulate: Callable[[], Tables],
        distribution: Array | None,
        static: bool,
        horizon: int = 0,
    ) -> None:
        self.space, self.binding = dynamics.space, binding
        self.has_one_equilibrium = dynamics.space.players == 1
        self.has_transitions = dynamics.beta > 0
        self._horizon = horizon
        self.has_long_run = distribution is None
        self.dynamics, self.coefficients, self.shocks = dynamics, coefficients, shocks
        self._tabulate, self._distribution, self._static = tabulate, distribution, static

    def respond(self, ccp: Array) -> GameResponse:
        count_work("evaluations")
        return GameResponse(self.dynamics, self.coefficients, self.shocks, ccp)

    def conditions(self, theta: Array, unknowns: Array) -> GameConditions:
        count_work("evaluations")
        return GameConditions(self.dynamics, self.coefficients, self.shocks, theta, unknowns)

    def _write_program(self) -> Program:
        arguments = self.coefficients, self.shocks, len(self.binding.free)
        if own := self.dynamics.program(*arguments):
            return own
        tables = self.dynamics if isinstance(self.dynamics, Tables) else self._tabulate()
        return write_program(tables, *arguments)

    def memory(self) -> float:
        return self.dynamics.memory(len(self.binding.free) + 1)

    def coupling(self) -> float:
        return self.dynamics.coupling()

    def first_states(self, theta: Array, ccp: Array) -> Array:
        if self._distribution is not None:
            return self._distribution
        return self.dynamics.beliefs(ccp).distribution()

    def distribution(self, theta: Array, ccp: Array) -> Array:
        shares = total = self.first_states(theta, ccp)
        if self._horizon and (forward := self.forward(theta, ccp)):
            for _ in range(1, self._horizon):
                shares = forward(shares)
                total = total + shares
            return total / self._horizon
        return total

    def moves(self, state: Array, action: Array, theta: Array | None = None) -> Any:
        return None if self._static else self.dynamics.moves(state, action)

    def forward(self, theta: Array, ccp: Array) -> Callable[[Array], Array] | None:
        return None if self._static else self.dynamics.beliefs(ccp).advance

    def values(self, theta: Array, ccp: Array) -> Array:
        return self.respond(ccp).values(theta)
