"""Dynamics held as tables over action profiles."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.by_state import StateBeliefs
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.horizon import DenseFiniteLaw, FiniteLaw, is_dense
from mpec_npl.models.game.laws import Law, StationaryLaw
from mpec_npl.models.game.transitions import LawMatrix, Lottery, law_depth, multiply_out
from mpec_npl.models.program import Blocks, Term
from mpec_npl.models.shocks import Shocks

# Thirteen firms with five market sizes need 3.4e8.
MAX_CELLS = 400_000_000
# From this many states, those that are groups of their own are summed elementwise.
MANY_GROUPS = 200


class Tables(Dynamics):
    """Payoff regressors and the law of motion.

    A state is a pair (group g, rest r), G·R = S. Whatever involves rivals' actions depends on the
    state through g alone, so it is a table over G groups and J = Aᴺ action profiles. In an entry
    game g is market size; in a game with no such structure R = 1.

    `own` (C, N, A, S) holds the regressors that involve no rival, and `joint` (C₁, N, G, J) those
    that do, which come first among the C. `survival` (N, A, S), if given, is false
    for the actions after which a player has no future.
    """

    def __init__(
        self, beta: float, own: Array, joint: Array, law: Law, survival: Array | None = None
    ) -> None:
        self.space, self.beta, self.own, self.joint, self.law = law.space, beta, own, joint, law
        players, actions, _ = self.space.shape
        self.groups, self.profiles = joint.shape[2:]
        chosen = np.indices([actions] * players).reshape(players, 1, -1)
        #: Whether player i takes action a in each profile, (N, A, J).
        self.plays = np.equal(chosen, np.arange(actions)[:, None]).astype(float)
        #: Zero where two players are the same one, (N, 1, N, 1, 1).
        self.distinct = 1 - np.eye(players)[:, None, :, None, None]
        self.survival = survival
        #: The same by group and profile, (N, G, J).
        self.survives: Array | None = None
        if survival is not None:
            self.survives = survival[..., :: self.space.size // self.groups].mT @ self.plays

    @property
    def relative_law(self) -> Any:
        """The linear part of `forward`, sparse (G·J, S)."""
        return self.law.relative

    def beliefs(self, ccp: Array) -> ProfileBeliefs:
        apart = self.groups == self.space.size >= MANY_GROUPS
        return StateBeliefs(self, ccp) if apart else ProfileBeliefs(self, ccp)

    def moving(self, law: Law) -> Self:
        """The same with another law of motion on the same groups."""
        other = copy.copy(self)
        other.law = law
        return other

    def discounted(self, beta: float) -> Self:
        other = copy.copy(self)
        other.beta = beta
        return other

    def part(self, states: slice) -> "Tables | None":
        rest = self.space.size // self.groups
        if type(self.law) is not StationaryLaw or self.space.blocks.width % rest:
            return None
        first, last = states.start // rest, states.stop // rest
        steps = self.law.steps[first * self.profiles : last * self.profiles][:, states]
        law = StationaryLaw(self.space.part(states), last - first, steps, self.law.anchored)
        survival = None if self.survival is None else self.survival[..., states]
        joint = self.joint[:, :, first:last].copy()
        return Tables(self.beta, self.own[..., states], joint, law, survival)

    def moves(self, state: Array, action: Array) -> Any:
        players, actions, size = self.space.shape
        profile = np.ravel_multi_index(tuple(action), [actions] * players)
        return self.law.rows(state // (size // self.groups) * self.profiles + profile)

    def state_terms(self, shocks: Shocks, variables: Blocks, constraints: Blocks) -> list[Term]:
        """The MPEC's expectations over rivals, where a profile is not a list of their actions."""
        return []

    def memory(self, directions: int) -> float:
        players, actions, size = self.space.shape
        cells = self.groups * self.profiles
        # Tables for each pair of choices, a Krylov basis for each direction, and I − βF.
        pairs = (players * actions) ** 2 * (cells + 5 * size) if players > 1 else 0
        bases = directions * players * actions * (2 * cells + (30 if players > 1 else 4) * size)
        return 8 * float(pairs + bases) + self.law.memory()

    def coupling(self) -> float:
        # The states of a group share their profile values, so each group is a dense block.
        players, actions, size = self.space.shape
        block = players * (actions * size / self.groups + self.profiles)
        return float(1.5 * self.groups * block**2 + 4 * players * self.law.entries())

    @cached_property
    def pairs(self) -> Array:
        """Whether i plays a and j plays b in each profile, for i ≠ j: (N, A, N, A, J)."""
        pairs: Array = self.plays[:, :, None, None] * self.plays * self.distinct
        return pairs

    def forward(self, values: Array) -> Array:
        """E[V(x′) | g, a], as the law carries it: (..., S) to (..., G, J)."""
        table = self.law.forward(values.reshape(-1, self.space.size))
        return table.reshape(*values.shape[:-1], self.groups, self.profiles)

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`: (..., G, J) to (..., S)."""
        pulled = self.law.backward(weights.reshape(-1, self.groups * self.profiles))
        return pulled.reshape(*weights.shape[:-2], self.space.size)

    def discount(self, table: Array) -> Array:
        """Multiply a table (..., N, G, J) in place by β, or by zero after a terminal action."""
        table *= self.beta if self.survives is None else self.beta * self.survives
        return table

    @property
    def final(self) -> Array | None:
        """The discounted expectation of the terminal value, (N, G, J), if there is one."""
        if (final := self.law.final) is None:
            return None
        return self.discount(final.reshape(-1, *self.joint.shape[2:]).copy())

    def own_payoff(self, coefficients: Array) -> Array:
        """The part of the payoff that involves no rival: (C, N) to (N, A, S)."""
        payoff: Array = np.einsum("cn,cnas->nas", coefficients, self.own)
        return payoff

    def profile_values(self, coefficients: Array, values: Array) -> Array:
        """W = joint payoff + β E V(x′), with no terminal value: (..., N, G, J).

        The coefficients are (..., C, N), and the values (..., N, S).
        """
        table = self.discount(self.forward(values))
        if len(self.joint):
            shared = coefficients[..., : len(self.joint), :]
            table += np.einsum("...cn,cngj->...ngj", shared, self.joint)
        return table


def check_size(axes: Axes) -> None:
    """Refuse a game whose tables would be too large."""
    size = axes.space.size
    if size * axes.profiles > MAX_CELLS:
        raise InputError(
            f"The game has {size:,} states and {axes.profiles:,} action profiles; their "
            f"product may be at most {MAX_CELLS:,}. Use fewer players or coarser grids."
        )


def tabulate(
    axes: Axes,
    regressors: list[list[Array]],
    law: dict[str, Lottery] | LawMatrix | None,
    beta: float,
    terminal: list[Array] | None = None,
    terminal_value: Array | None = None,
) -> Tables:
    """Lay out each player's regressors, those that involve rivals first, and the law.

    `terminal` flags each player's terminal actions, and `terminal_value` is (N, M, n).
    """
    check_size(axes)
    shared = [[z for z in own if axes.involves_rivals(z, i)] for i, own in enumerate(regressors)]
    depths = [axes.depth(z) for own in [*shared, terminal or []] for z in own]
    depth = max([*depths, 0 if law is None else law_depth(law, axes)])
    own = np.zeros((max(map(len, regressors)), *axes.space.shape))
    joint = np.zeros((max(map(len, shared)), len(shared), axes.groups(depth), axes.profiles))
    for i, columns in enumerate(regressors):
        for c, z in enumerate(columns):
            if c < len(shared[i]):
                joint[c, i] = axes.by_group(z, depth)
            else:
                own[c, i] = axes.by_own_action(z)
    survival = None if terminal is None else ~np.array([axes.by_own_action(z) for z in terminal])
    groups = axes.groups(depth)
    if axes.horizon and isinstance(law, dict) and is_dense(law, axes):
        return Tables(beta, own, joint, DenseFiniteLaw(axes, depth, law, terminal_value), survival)
    steps = sparse.csr_array((groups * axes.profiles, axes.space.size))
    if law is not None:
        steps = (multiply_out(law, axes) if isinstance(law, dict) else law).spread(groups, axes)
    if axes.horizon:
        return Tables(beta, own, joint, FiniteLaw(axes, groups, steps, terminal_value), survival)
    # After a terminal action the level of the values matters.
    stationary = StationaryLaw(axes.space, groups, steps, anchored=terminal is None)
    return Tables(beta, own, joint, stationary, survival)
