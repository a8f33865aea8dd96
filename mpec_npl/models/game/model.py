"""A game behind the `Model` interface."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.arrivals import Arrivals, Counted, Outcomes
from mpec_npl.models.batches import BatchedConditions, BatchedResponse, Batches
from mpec_npl.models.game.conditions import GameConditions
from mpec_npl.models.game.deviations import GameDeviations
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.expectations import game_program
from mpec_npl.models.game.motion import Motion
from mpec_npl.models.game.moving import MovingConditions, MovingResponse
from mpec_npl.models.game.observed import Observer
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.response import GameResponse
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.game.transitions import Lottery, multiply_out
from mpec_npl.models.interface import Binding, Conditions, Model, Response
from mpec_npl.models.program import Program
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.resources import count_work


class GameModel(Model):
    """A game in its free parameters.

    `tabulate` gives its dynamics as tables, for MPEC. `distribution` is the author's, if any.
    With a horizon it is that of the first period. `static` says that there is no law of motion.
    `motion` gives the dynamics at each θ, if they depend on it, and `observer` reads moves.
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
        motion: Motion | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.space, self.binding = dynamics.space, binding
        self.has_one_equilibrium = dynamics.space.players == 1
        self.explains_moves = observer is not None and bool(observer.estimated)
        self.estimates_transitions = motion is not None and motion.law is not None
        self.estimates_discount = motion is not None and motion.beta is not None
        none_known = self.estimates_transitions and observer is not None and observer.all_estimated
        self.has_transitions = (dynamics.beta > 0 or self.estimates_discount) and not none_known
        self._motion, self._observer = motion, observer
        self.has_deviations = motion is None or motion.beta is None
        self.has_long_run = distribution is None
        self.dynamics, self.coefficients, self.shocks = dynamics, coefficients, shocks
        self._tabulate, self._distribution, self._static = tabulate, distribution, static

    def _at(self, theta: Array) -> Dynamics:
        return self._motion.at(theta) if self._motion else self.dynamics

    def _tables(self) -> Tables:
        return self.dynamics if isinstance(self.dynamics, Tables) else self._tabulate()

    def respond(self, ccp: Array) -> Response:
        count_work("evaluations")
        if self._parts:
            parts = [partial(self._respond, part) for part in self._parts]
            return BatchedResponse(self._batches, parts, ccp)
        return self._respond(self._motion or self.dynamics, ccp)

    def psi_within(self, theta: Array, ccp: Array, blocks: Array) -> Array:
        if not self._parts:
            return super().psi_within(theta, ccp, blocks)
        count_work("evaluations")
        flagged, psi = blocks[self.space.blocks.label], ccp.copy()
        for part, states in zip(self._parts, self._batches.slices, strict=True):
            if flagged[states].any():
                psi[..., states] = self._respond(part, ccp[..., states].copy()).ccp(theta)
        return np.where(flagged, psi, ccp)

    def conditions(self, theta: Array, unknowns: Array) -> Conditions:
        count_work("evaluations")
        if self._parts:
            parts = [partial(self._conditions, part) for part in self._parts]
            return BatchedConditions(self._batches, parts, theta, unknowns)
        return self._conditions(self._motion or self.dynamics, theta, unknowns)

    def _respond(self, part: Dynamics | Motion, ccp: Array) -> Response:
        if isinstance(part, Motion):
            return MovingResponse(part, self.coefficients, self.shocks, ccp)
        return GameResponse(part, self.coefficients, self.shocks, ccp)

    def _conditions(self, part: Dynamics | Motion, theta: Array, unknowns: Array) -> Conditions:
        if isinstance(part, Motion):
            return MovingConditions(part, self.coefficients, self.shocks, theta, unknowns)
        return GameConditions(part, self.coefficients, self.shocks, theta, unknowns)

    @cached_property
    def _batches(self) -> Batches:
        return Batches(self.space)

    @cached_property
    def _parts(self) -> Sequence[Dynamics | Motion]:
        """The dynamics of each batch of blocks; none where the game is solved whole."""
        if len(self._batches) == 1 or self.estimates_transitions:
            return []
        parts = [part for states in self._batches.slices if (part := self.dynamics.part(states))]
        return [Motion(part, self._motion.beta, None) for part in parts] if self._motion else parts

    def _write_program(self) -> Program:
        arguments = self.coefficients, self.shocks, len(self.binding.free)
        own = None if self._motion else self.dynamics.program(*arguments)
        return own or game_program(self._tables(), self._motion, *arguments)

    def memory(self) -> float:
        directions = len(self.binding.free) + 1
        whole = self.dynamics.memory(directions)
        if not self._parts:
            return whole
        # Only one batch has working arrays at a time, but all keep their factors and derivatives.
        kept = self.dynamics.memory(0) + 80.0 * directions * self.space.available.size
        return kept + whole / len(self._parts)

    def coupling(self) -> float:
        return self.dynamics.coupling()

    def first_states(self, theta: Array, ccp: Array) -> Array:
        if self._distribution is not None:
            return self._distribution
        return self._at(theta).beliefs(ccp).distribution()

    def distribution(self, theta: Array, ccp: Array) -> Array:
        shares = total = self.first_states(theta, ccp)
        if self.space.horizon and (forward := self.forward(theta, ccp)):
            for _ in range(1, self.space.horizon):
                shares = forward(shares)
                total = total + shares
            return total / self.space.horizon
        return total

    def moves(self, state: Array, action: Array, theta: Array | None = None) -> Any:
        if self._static:
            return None
        if not self.estimates_transitions:
            return self.dynamics.moves(state, action)
        if theta is None:
            raise TypeError("This law of motion depends on θ.")
        return self._at(theta).moves(state, action)

    def outcomes(self, arrivals: Arrivals) -> Outcomes:
        assert self._observer is not None
        return self._observer.outcomes(arrivals)

    def counted_transitions(self, arrivals: Arrivals) -> Counted | None:
        if self._static or not self.has_transitions:
            return None
        if self._observer is None:
            raise InputError(
                "Transitions cannot be treated as counted in a symmetric game, or where they are "
                "matrices for the whole state. Use the bootstrap."
            )
        if not (found := [*self._observer.counted(arrivals)]):
            return None
        names, changes, influences = zip(*found, strict=True)
        return Counted(
            names, sparse.hstack(influences, "csr"), partial(self._drifts, names, changes)
        )

    def _drifts(
        self, names: Sequence[str], changes: Sequence[Lottery], theta: Array, ccp: Array
    ) -> Iterator[Array]:
        """The slope of Ψ in each change of a variable's lottery, (L,)."""
        dynamics, observer, tables = self._at(theta), self._observer, self._tables()
        assert observer is not None
        response = GameResponse(dynamics, self.coefficients, self.shocks, ccp)
        lotteries = observer.at(theta)
        for name, change in zip(names, changes, strict=True):
            law = multiply_out(lotteries | {name: change}, observer.axes)
            moved = tables.moving(tables.law.like(law.spread(tables.groups, observer.axes)))
            yield response.drift(theta, moved.discounted(dynamics.beta))

    def forward(self, theta: Array, ccp: Array) -> Callable[[Array], Array] | None:
        return None if self._static else self._at(theta).beliefs(ccp).advance

    def values(self, theta: Array, ccp: Array) -> Array:
        return GameResponse(self._at(theta), self.coefficients, self.shocks, ccp).values(theta)

    def deviations(self, theta: Array, ccp: Array) -> GameDeviations:
        return GameDeviations(self._at(theta), self.coefficients, self.shocks, ccp)
