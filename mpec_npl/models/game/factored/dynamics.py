"""A game's payoffs and law of motion with no table of states × action profiles."""

import copy
import math
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.factored.beliefs import FactoredBeliefs
from mpec_npl.models.game.factored.expectations import (
    Expectations,
    Groups,
    LoopExpectations,
    ProductExpectations,
)
from mpec_npl.models.game.factored.law import FactoredLaw, is_factorable
from mpec_npl.models.space import ChoiceSpace

# LU factors of I − βF are quicker for blocks of fewer states than the first number, and for grids
# that fewer states than the second cut in two.
SMALLEST_BLOCK, SMALLEST_CUT = 1000, 200
# With fewer states to a group, matrix products are slower than the compiled loop.
SMALLEST_GROUP = 16
# The preconditioner inverts the exogenous variables' chain, up to this many of their values.
_MOST_EXOGENOUS = 1000
# A table by post-decision state takes up to 800 MB.
_MOST_POST_DECISION = 100_000_000


def factored(
    axes: Axes, regressors: list[list[Array]], lotteries: object, beta: float
) -> "FactoredDynamics | None":
    """A game's dynamics in factored form, or None where tables serve better."""
    space = axes.space
    if not isinstance(lotteries, dict) or not _is_wide(space):
        return None
    shared = [z for i, own in enumerate(regressors) for z in own if axes.involves_rivals(z, i)]
    kept = sorted({axis for z in shared for axis, length in enumerate(z.shape) if length > 1})
    if not is_factorable(axes, lotteries, kept):
        return None
    law = FactoredLaw(axes, lotteries, kept)
    if law.size > min(8 * space.size * axes.profiles, _MOST_POST_DECISION):
        return None
    return FactoredDynamics(law, regressors, beta)


def _is_wide(space: ChoiceSpace) -> bool:
    """Whether the grid of states is large in several directions, so that LU factors fill in."""
    lengths = [len(grid) for grid in space.states.values() if len(grid) > 1]
    width = space.blocks.width
    return len(lengths) > 2 and width >= max(SMALLEST_BLOCK, SMALLEST_CUT * max(lengths))


class FactoredDynamics(Dynamics):
    """Regressors, and a law of motion that is applied one variable at a time.

    `own` (C, N, A, S) holds the regressors that involve no rival. `joint` (C₁, N, Y) holds those
    that do, by post-decision state; they come first among the C. F is taken less a move to the
    first state of each kind of market.
    """

    def __init__(self, law: FactoredLaw, regressors: list[list[Array]], beta: float) -> None:
        axes = law.axes
        self.space, self.law, self.beta = axes.space, law, beta
        shared = [sum(axes.involves_rivals(z, i) for z in own) for i, own in enumerate(regressors)]
        self.own = np.zeros((max(map(len, regressors)), *self.space.shape))
        self.joint = np.zeros((max(shared), len(shared), law.size))
        for i, columns in enumerate(regressors):
            for c, z in enumerate(columns):
                if c < shared[i]:
                    self.joint[c, i] = law.tabulate(z)
                else:
                    self.own[c, i] = axes.by_own_action(z)
        self.own.flags.writeable = False
        depth = max(map(axes.depth, law.terms))
        grouped = self.space.size >= SMALLEST_GROUP * axes.groups(depth)
        self._groups = Groups(law, depth) if grouped else None

    def beliefs(self, ccp: Array) -> FactoredBeliefs:
        return FactoredBeliefs(self, ccp)

    def expectations(self, ccp: Array) -> Expectations:
        """Means over actions, by the quicker of the two ways."""
        if self._groups:
            return ProductExpectations(self._groups, ccp)
        return LoopExpectations(self.law, ccp)

    def discounted(self, beta: float) -> Self:
        other = copy.copy(self)
        other.beta = beta
        vars(other).pop("_exogenous_sum", None)
        return other

    def moves(self, state: Array, action: Array) -> Any:
        return self.law.moves(state, action)

    def forward(self, values: Array) -> Array:
        """β (E[V(x′) | y] − V(0)): (..., S) to (..., Y)."""
        by_kind = self.by_kind(values)
        relative = by_kind - by_kind[..., :1]
        relative *= self.beta
        return self.law.forward(relative.reshape(values.shape))

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`."""
        result = self.law.backward(weights)
        by_kind = self.by_kind(result)
        by_kind[..., 0] -= by_kind.sum(axis=-1)
        result *= self.beta
        return result

    def by_kind(self, array: Array) -> Array:
        """A view of (..., S) as (..., M, S / M), for the M kinds of market."""
        return array.reshape(*array.shape[:-1], self.law.kinds, -1)

    @cached_property
    def _exogenous_sum(self) -> Array:
        """Σ_{t ≥ 1} (βF)ᵗ on functions of the exogenous variables, which stay so under F."""
        chain = reduce(np.kron, self._exogenous.values())
        chain = self.beta * (chain - np.eye(1, len(chain)))
        return np.linalg.solve(np.eye(len(chain)) - chain, chain)

    @cached_property
    def _exogenous(self) -> dict[int, Array]:
        """The matrices of the exogenous variables that the preconditioner takes, by position."""
        taken: dict[int, Array] = {}
        for v, matrix in self.law.exogenous.items():
            if len(matrix) * math.prod(map(len, taken.values())) <= _MOST_EXOGENOUS:
                taken[v] = matrix
        return taken

    def precondition(self, rows: Array, transposed: bool) -> Array:
        """(I − βF)⁻¹ on the part of rows (..., S) that the exogenous variables explain.

        They are often the slowest to mix, and would cost GMRES a step for each of their values.
        """
        if not self._exogenous:
            return rows
        grid = rows.reshape(-1, *self.law.axes.shape[self.law.first : self.law.axes.variables])
        others = tuple(1 + v for v in range(grid.ndim - 1) if v not in self._exogenous)
        means = grid.mean(axis=others, keepdims=True)
        later = self._exogenous_sum if transposed else self._exogenous_sum.T
        later = (means.reshape(len(means), -1) @ later).astype(rows.dtype)
        return np.reshape(grid + later.reshape(means.shape), rows.shape)

    def memory(self, directions: int) -> float:
        players, actions, size = self.space.shape
        # Matrices for each state; for each direction, its working arrays and a Krylov basis.
        by_state = 4 * (players * (actions - 1)) ** 2 + directions * players * (10 * actions + 12)
        if self._groups:
            by_state += 10 * actions ** math.ceil(2 * players / 3)
        return 8 * float(by_state * size + 4 * directions * self.law.size)

    def coupling(self) -> float:
        # As for tables, if the states form groups; otherwise the factors fill in.
        if not self._groups:
            return super().coupling()
        players, actions, size = self.space.shape
        block = players * (actions * size / self._groups.count + actions**players)
        return float(1.5 * self._groups.count * block**2)
