"""Stationary dynamics, held as tables over action profiles."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.dynamics import Beliefs, Dynamics
from mpec_npl.models.game.transitions import Law, Lottery, multiply_out
from mpec_npl.models.game.valuation import FACTOR_FOR_REUSE
from mpec_npl.models.space import ChoiceSpace

# Thirteen firms with five market sizes need 3.4e8.
MAX_CELLS = 400_000_000
DENSE_MOVES = 300_000
# With fewer states to a group, elimination by blocks is no quicker than a dense LU.
SMALLEST_BLOCK = 24


class Tables(Dynamics):
    """Payoff regressors and the law of motion.

    A state is a pair (group g, rest r), G·R = S. Whatever involves rivals' actions depends on the
    state through g alone, so it is a table over G groups and J = Aᴺ action profiles. In an entry
    game g is market size; in a game with no such structure R = 1.

    `own` (C, N, A, S) holds the regressors that involve no rival, and `joint` (C₁, N, G, J) those
    that do, which come first among the C. `law` is Pr(x′ | g, a), sparse (G·J, S).
    """

    def __init__(self, space: ChoiceSpace, beta: float, own: Array, joint: Array, law: Any) -> None:
        self.space, self.beta, self.own, self.joint, self.law = space, beta, own, joint, law
        players, actions, size = space.shape
        self.groups, self.profiles = joint.shape[2:]
        self.contexts = self.groups
        chosen = np.indices([actions] * players).reshape(players, 1, -1)
        #: Whether player i takes action a in each profile, (N, A, J).
        self.plays = np.equal(chosen, np.arange(actions)[:, None]).astype(float)
        #: Zero where two players are the same one, (N, 1, N, 1, 1).
        self.distinct = 1 - np.eye(players)[:, None, :, None, None]
        rows = self.groups * self.profiles
        #: The law less a move to state 0. Values are then relative to that state's, which changes
        #: no choice and keeps I − βF well conditioned as β nears one.
        self.relative_law = sparse.csr_array((rows, size))
        if law is not None:
            first = (np.ones(rows), (np.arange(rows), np.zeros(rows, dtype=int)))
            self.relative_law = law - sparse.csr_array(first, shape=law.shape)
        self.matrix = self.relative_law
        if rows * size <= DENSE_MOVES:
            self.matrix = self.relative_law.toarray()

    def beliefs(self, ccp: Array) -> Beliefs:
        return ProfileBeliefs(self, ccp)

    def discounted(self, beta: float) -> Self:
        other = copy.copy(self)
        other.beta = beta
        return other

    def moves(self, state: Array, action: Array) -> Any:
        if self.law is None:
            return None
        players, actions, size = self.space.shape
        profile = np.ravel_multi_index(tuple(action), [actions] * players)
        return self.law[state // (size // self.groups) * self.profiles + profile]

    def memory(self, directions: int) -> float:
        players, actions, size = self.space.shape
        cells = self.groups * self.profiles
        # Tables for each pair of choices, a Krylov basis for each direction, and I − βF.
        pairs = (players * actions) ** 2 * (cells + 5 * size) if players > 1 else 0
        bases = directions * players * actions * (2 * cells + 30 * size)
        return 8 * float(pairs + bases + 2 * size**2 * (size <= FACTOR_FOR_REUSE))

    def coupling(self) -> float:
        # The states of a group share their profile values, so each group is a dense block.
        players, actions, size = self.space.shape
        block = players * (actions * size / self.groups + self.profiles)
        return float(1.5 * self.groups * block**2 + 4 * players * self.relative_law.nnz)

    @cached_property
    def pairs(self) -> Array:
        """Whether i plays a and j plays b in each profile, for i ≠ j: (N, A, N, A, J)."""
        pairs: Array = self.plays[:, :, None, None] * self.plays * self.distinct
        return pairs

    @cached_property
    def _transposed(self) -> Any:
        # BLAS is twice as quick on small products when the right factor is stored by rows.
        return self.matrix.T.copy()

    @cached_property
    def links(self) -> dict[tuple[int, int], Any] | None:
        """Pr(h, r′ | g, a), (J, R), for the groups g that lead to h; None if most pairs do."""
        rest = self.space.size // self.groups
        if self.law is None or rest < SMALLEST_BLOCK:
            return None
        rows, columns = self.law.nonzero()
        linked = np.eye(self.groups, dtype=bool)
        linked[rows // self.profiles, columns // rest] = True
        if linked.mean() > 0.7 or self.groups > rest:
            return None
        links = {}
        for g, h in np.argwhere(linked).tolist():
            part = self.law[g * self.profiles : (g + 1) * self.profiles]
            block = part[:, h * rest : (h + 1) * rest].tocsc()
            links[g, h] = block.toarray() if rest * self.profiles <= DENSE_MOVES / 50 else block
        return links

    def forward(self, values: Array) -> Array:
        """E[V(x′) | g, a] − V(0): (..., S) to (..., G, J)."""
        result: Array = values.reshape(-1, self.space.size) @ self._transposed
        return result.reshape(*values.shape[:-1], self.groups, self.profiles)

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`: (..., G, J) to (..., S)."""
        result: Array = weights.reshape(-1, self.groups * self.profiles) @ self.matrix
        return result.reshape(*weights.shape[:-2], self.space.size)

    def own_payoff(self, coefficients: Array) -> Array:
        """The part of the payoff that involves no rival: (C, N) to (N, A, S)."""
        payoff: Array = np.einsum("cn,cnas->nas", coefficients, self.own)
        return payoff

    def profile_values(self, coefficients: Array, values: Array) -> Array:
        """W = joint payoff + β E V(x′): (..., C, N) and (..., N, S) to (..., N, G, J)."""
        payoff = np.einsum(
            "...cn,cngj->...ngj", coefficients[..., : len(self.joint), :], self.joint
        )
        profile_values: Array = payoff + self.beta * self.forward(values)
        return profile_values


def check_size(axes: Axes) -> None:
    """Refuse a game whose tables would be too large."""
    size = axes.space.size
    if size * axes.profiles > MAX_CELLS:
        raise InputError(
            f"The game has {size:,} states and {axes.profiles:,} action profiles; their "
            f"product may be at most {MAX_CELLS:,}. Use fewer players or coarser grids."
        )


def tabulate(
    axes: Axes, regressors: list[list[Array]], law: dict[str, Lottery] | Law | None, beta: float
) -> Tables:
    """Lay out each player's regressors, those that involve rivals first, and the law."""
    check_size(axes)
    whole = multiply_out(law, axes) if isinstance(law, dict) else law
    shared = [[z for z in own if axes.involves_rivals(z, i)] for i, own in enumerate(regressors)]
    depth = max([*(axes.depth(z) for own in shared for z in own), whole.depth if whole else 0])
    own = np.zeros((max(map(len, regressors)), *axes.space.shape))
    joint = np.zeros((max(map(len, shared)), len(shared), axes.groups(depth), axes.profiles))
    for i, columns in enumerate(regressors):
        for c, z in enumerate(columns):
            if c < len(shared[i]):
                joint[c, i] = axes.by_group(z, depth)
            else:
                own[c, i] = axes.by_own_action(z)
    return Tables(axes.space, beta, own, joint, whole.deepened(depth, axes) if whole else None)
