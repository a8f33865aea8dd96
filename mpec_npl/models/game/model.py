"""A game behind the `Model` interface."""

from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.beliefs import FACTOR_FOR_REUSE, Beliefs, Valuation
from mpec_npl.models.game.conditions import GameConditions
from mpec_npl.models.game.constraints import write_program
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.response import GameResponse
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.game.transitions import closed_classes
from mpec_npl.models.interface import Binding, Model
from mpec_npl.models.program import Program
from mpec_npl.models.shocks import Shocks


class GameModel(Model):
    """A game in its free parameters."""

    has_values = True

    def __init__(
        self,
        tables: Tables,
        coefficients: Coefficients,
        shocks: Shocks,
        binding: Binding,
        distribution: Array | None,
    ) -> None:
        self.space, self.binding = tables.space, binding
        self.has_one_equilibrium = tables.space.players == 1
        self.has_transitions = tables.law is not None and tables.beta > 0
        self._tables, self._distribution = tables, distribution
        self._primitives = (tables, coefficients, shocks)

    def respond(self, ccp: Array) -> GameResponse:
        return GameResponse(*self._primitives, ccp)

    def conditions(self, theta: Array, unknowns: Array) -> GameConditions:
        return GameConditions(*self._primitives, theta, unknowns)

    def _write_program(self) -> Program:
        return write_program(*self._primitives, len(self.binding.free))

    def memory(self) -> float:
        players, actions, size = self.space.shape
        cells = self._tables.contexts * self._tables.profiles
        # Tables for each pair of choices, a Krylov basis for each direction, and I − βF.
        pairs = (players * actions) ** 2 * (cells + 5 * size) if players > 1 else 0
        directions = (len(self.binding.free) + 1) * players * actions * (2 * cells + 30 * size)
        return 8 * float(pairs + directions + 2 * size**2 * (size <= FACTOR_FOR_REUSE))

    def coupling(self) -> float:
        # States of one context share their prospects, so each context is a dense block.
        players, actions, size = self.space.shape
        contexts = self._tables.contexts
        block = players * (actions * size / contexts + self._tables.profiles)
        return float(1.5 * contexts * block**2 + 4 * players * self._tables.relative_law.nnz)

    def distribution(self, theta: Array, ccp: Array) -> Array:
        if self._distribution is not None:
            return self._distribution
        # With F taken less a move to state 0, f = F′f and Σf = 1 read (I − F′) f = e₀.
        first = np.eye(1, self.space.size)[0]
        try:
            shares = Valuation(Beliefs(self._tables, ccp), 1.0).solve(first, transposed=True)
        except np.linalg.LinAlgError:
            shares = -first
        if not shares.min() > -1e-7 or closed_classes(self._tables.law, self._tables.contexts) > 1:
            raise InputError(
                "The states have no unique stationary distribution: some never reach the others. "
                "Connect them, or give the Game a `distribution`."
            )
        stationary: Array = shares.clip(0) / shares.clip(0).sum()
        return stationary

    def moves(self, state: Array, action: Array) -> Any:
        tables = self._tables
        if tables.law is None:
            return None
        players, actions, size = self.space.shape
        profile = np.ravel_multi_index(tuple(action), [actions] * players)
        return tables.law[state // (size // tables.contexts) * tables.profiles + profile]
