"""The stage game of tabulated dynamics: W as a table over groups of states and action profiles."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, gram
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.models.game.interaction import Interaction
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.elimination import BlockFactors
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.linear import DenseFactors
from mpec_npl.numerics.resources import check_time

if TYPE_CHECKING:
    from mpec_npl.models.game.beliefs import ProfileBeliefs

# Up to this many entries, the response to each state's flow is tabulated.
TABULATED_REACH = 3_000_000
# Temporary arrays of a large game are cut into pieces of about this many entries.
PIECE = 500_000


def pieces(count: int, entries: int) -> Iterator[slice]:
    """Slices of `count` items, each of which needs so many temporary entries."""
    step = max(1, PIECE // entries)
    for first in range(0, count, step):
        check_time()
        yield slice(first, first + step)


class ProfileGame(StageGame):
    """The stage game, with its profile values W as a `table` (N, G, J)."""

    beliefs: "ProfileBeliefs"

    def __init__(self, beliefs: "ProfileBeliefs", coefficients: Array, values: Array) -> None:
        self.beliefs, self._tables, self._coefficients = beliefs, beliefs.tables, coefficients
        self.table = beliefs.tables.profile_values(coefficients, values)
        if (final := beliefs.tables.final) is not None:
            self.table += final

    @property
    def choice_values(self) -> Array:
        return np.add(self._tables.own_payoff(self._coefficients), self.beliefs.expect(self.table))

    @cached_property
    def _moments(self) -> Array:
        """Σ_a Q(a | x) W_i(g, a) over profiles where i plays a and j plays b, (N, A, N, A, S)."""
        masked = self.table[:, None, None, None] * self._tables.pairs[..., None, :]
        return self.beliefs.average(masked)

    @cached_property
    def effect(self) -> Array:
        ccp = self.beliefs.ccp
        effect = differences(self._moments / ccp) / ccp[:, :, None, None]
        return np.reshape(effect, (*ccp.shape[:2], -1, ccp.shape[2]))

    def jacobian(self, slope: Array, own: Array | None = None) -> Jacobian:
        tables = self._tables
        entries = slope[:, 0].size * max(tables.space.size, tables.profiles)
        small = entries <= TABULATED_REACH and tables.beta > 0 and tables.survival is None
        small = small and isinstance(self.beliefs.factors, DenseFactors | BlockFactors)
        whole = (_TabulatedInteraction if small else Interaction)(self, slope, own).jacobian()
        blocks = tables.space.blocks
        return (
            by_blocks(whole, blocks.tiled(whole.size // blocks.size)) if blocks.count > 1 else whole
        )

    def curvature(
        self, weights: Array, scores: Array, d_coefficients: Array, d_values: Array
    ) -> tuple[Array, Array]:
        # λ′Φ = Σ_i Σ_a λ_i(a_i) Π_{j≠i} P_j(a_j) W_i(a).
        tables, beliefs = self._tables, self.beliefs
        players, actions, size = weights.shape
        width = players * actions
        scaled = weights / beliefs.ccp
        moments = self._moments * scaled[:, :, None, None]
        gradient = moments.sum(axis=(0, 1))

        flat = scores.reshape(-1, width, size)
        paired, mixed = self._sum_over_profiles(scaled.reshape(width, size), flat)

        # Two players' ln P: sum over every i, then take out the terms in which i is one of the two.
        paired -= 2 * moments.reshape(paired.shape)
        np.einsum("pps->ps", paired)[:] += gradient.reshape(width, size)
        hessian = gram(np.einsum("pqs,kqs->kps", paired, flat), flat)

        # A rival's ln P and the player's own W.
        mixed -= beliefs.expect_transposed(weights * scores)
        # The caller symmetrises, which shares this and the doubled moments above between halves.
        return hessian + 2 * gram(mixed, tables.profile_values(d_coefficients, d_values)), gradient

    def _sum_over_profiles(self, weights: Array, scores: Array) -> tuple[Array, Array]:
        """The Hessian's two sums over Q, for weights λ/P, (N·A, S), and d ln P, (m, N·A, S).

        The first is Σ_i weight_i · W_i over the profiles with each pair of choices, (N·A, N·A, S).
        The second is weight · dQ over each group's states, (m, N, G, J).
        """
        tables, width = self._tables, len(weights)
        groups, cells = tables.groups, tables.groups * tables.profiles
        own = weights.reshape(width, groups, -1).swapaxes(0, 1)
        moves = scores.reshape(len(scores), width, groups, -1).swapaxes(1, 2)
        plays, pairs = tables.plays.reshape(width, -1), tables.pairs.reshape(width**2, -1)
        masked = self.table[:, None] * tables.plays[:, :, None]
        masked = masked.reshape(width, groups, -1).transpose(1, 2, 0)
        paired = np.empty((width**2, groups, own.shape[-1]))
        spread = np.zeros((len(scores), groups, width, tables.profiles))
        # Larger pieces than usual, since each is added to the whole of `spread`.
        for rests in pieces(own.shape[-1], cells // 8 + 1):
            joint, part = self.beliefs.joint(rests), own[..., rests]
            paired[..., rests] = (pairs @ ((masked @ part) * joint)).swapaxes(0, 1)
            for some in pieces(len(scores), joint.size):
                moved = plays.T @ moves[some, ..., rests]
                moved *= joint
                spread[some] += part @ moved.mT
        shape = (len(scores), groups, *tables.plays.shape)
        mixed = np.einsum("kgnaj,naj->kngj", spread.reshape(shape), tables.plays)
        return paired.reshape(width, width, -1), mixed


class _TabulatedInteraction(Interaction):
    """Ψ_P of a small game, with the reach of each state's flow held as a matrix."""

    _beliefs: "ProfileBeliefs"
    _products = 0

    @cached_property
    def _reach(self) -> Array:
        """∂ E[V(x′) | g, a] / ∂flow(x), (G·J, S)."""
        law = self._beliefs.tables.law.matrix
        return self._beliefs.divide(law if isinstance(law, np.ndarray) else law.toarray(), True)

    @cached_property
    def _weights(self) -> Array:
        """∂Ψ_i(a | g, r) / ∂E[V_i(x′) | g, profile], (N, A − 1, G, J, R)."""
        beliefs, tables = self._beliefs, self._beliefs.tables
        actions = beliefs.ccp.shape[1]
        by_action = np.einsum("nabs,bc->nacs", self._slope, differences(np.eye(actions)))
        by_action *= tables.beta / beliefs.ccp[:, None]
        by_group = by_action.reshape(*by_action.shape[:3], tables.groups, -1).swapaxes(2, 3)
        weights: Array = (tables.plays.mT[:, None, None] @ by_group) * beliefs.joint()
        return weights

    def _is_first(self) -> bool:
        """Tabulating costs as much as a few products, so a single product does without."""
        self._products += 1
        return self._products == 1

    def _react(self, flows: Array) -> Array:
        if self._is_first():
            return super()._react(flows)
        count, players, size = flows.shape
        table = flows.reshape(-1, size) @ self._reach.T
        table = table.reshape(count, players, 1, self._beliefs.tables.groups, -1)
        later: Array = table.transpose(1, 2, 3, 0, 4) @ self._weights
        return later.transpose(3, 0, 1, 2, 4).reshape(count, players, -1, size)

    def _react_transposed(self, weights: Array) -> Array:
        if self._is_first():
            return super()._react_transposed(weights)
        count, players = weights.shape[:2]
        grouped = weights.reshape(*weights.shape[:3], self._beliefs.tables.groups, -1)
        table = (self._weights @ grouped.transpose(1, 2, 3, 4, 0)).sum(axis=1)
        flows: Array = table.transpose(3, 0, 1, 2).reshape(count * players, -1) @ self._reach
        return flows.reshape(count, players, -1)

    def _dense(self) -> Callable[[], Array]:
        return self._matrix

    def _matrix(self) -> Array:
        players, width, size = self._flow.shape
        reach = self._weights.mT @ self._reach.reshape(self._weights.shape[2], -1, size)
        matrix = reach.reshape(players, -1, 1, size) * self._flow[:, None]
        np.einsum("osms->oms", matrix.reshape(width, size, width, size))[:] += self._direct
        return np.reshape(matrix, (width * size, width * size))
