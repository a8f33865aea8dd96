"""A game's primitives as arrays."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.space import ChoiceSpace

DENSE_MOVES = 300_000
# With fewer states to a context, elimination by blocks is no quicker than a dense LU.
SMALLEST_BLOCK = 24


class Tables:
    """Payoff regressors and the law of motion.

    A state is a pair (context g, rest r), G·R = S. Whatever involves rivals' actions depends on the
    state through g alone, so it is a table over G contexts and J = Aᴺ action profiles. In an entry
    game g is market size; in a game with no such structure R = 1.

    `own` (C, N, A, S) holds the regressors that involve no rival, and `joint` (C₁, N, G, J) those
    that do, which come first among the C. `law` is Pr(x′ | g, a), sparse (G·J, S).
    """

    def __init__(self, space: ChoiceSpace, beta: float, own: Array, joint: Array, law: Any) -> None:
        self.space, self.beta, self.own, self.joint, self.law = space, beta, own, joint, law
        players, actions, size = space.shape
        self.contexts, self.profiles = joint.shape[2:]
        self.available = None if space.complete else space.available
        chosen = np.indices([actions] * players).reshape(players, 1, -1)
        #: Whether player i takes action a in each profile, (N, A, J).
        self.plays = np.equal(chosen, np.arange(actions)[:, None]).astype(float)
        #: Zero where two players are the same one, (N, 1, N, 1, 1).
        self.distinct = 1 - np.eye(players)[:, None, :, None, None]
        rows = self.contexts * self.profiles
        #: The law less a move to state 0. Values are then relative to that state's, which changes
        #: no choice and keeps I − βF well conditioned as β nears one.
        self.relative_law = sparse.csr_array((rows, size))
        if law is not None:
            first = (np.ones(rows), (np.arange(rows), np.zeros(rows, dtype=int)))
            self.relative_law = law - sparse.csr_array(first, shape=law.shape)
        self.moves = self.relative_law
        if rows * size <= DENSE_MOVES:
            self.moves = self.relative_law.toarray()

    @cached_property
    def pairs(self) -> Array:
        """Whether i plays a and j plays b in each profile, for i ≠ j: (N, A, N, A, J)."""
        pairs: Array = self.plays[:, :, None, None] * self.plays * self.distinct
        return pairs

    @cached_property
    def _moves_transposed(self) -> Any:
        # BLAS is twice as quick on small products when the right factor is stored by rows.
        return self.moves.T.copy()

    @cached_property
    def links(self) -> dict[tuple[int, int], Any] | None:
        """−β Pr(h, r′ | g, a), (J, R), for the contexts g that lead to h; None if most pairs do."""
        rest = self.space.size // self.contexts
        if self.law is None or rest < SMALLEST_BLOCK:
            return None
        rows, columns = self.law.nonzero()
        linked = np.eye(self.contexts, dtype=bool)
        linked[rows // self.profiles, columns // rest] = True
        if linked.mean() > 0.7 or self.contexts > rest:
            return None
        links = {}
        for g, h in np.argwhere(linked).tolist():
            part = self.law[g * self.profiles : (g + 1) * self.profiles]
            block = -self.beta * part[:, h * rest : (h + 1) * rest].tocsc()
            links[g, h] = block.toarray() if rest * self.profiles <= DENSE_MOVES / 50 else block
        return links

    def forward(self, values: Array) -> Array:
        """E[V(x′) | g, a] − V(0): (..., S) to (..., G, J)."""
        result: Array = values.reshape(-1, self.space.size) @ self._moves_transposed
        return result.reshape(*values.shape[:-1], self.contexts, self.profiles)

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`: (..., G, J) to (..., S)."""
        result: Array = weights.reshape(-1, self.contexts * self.profiles) @ self.moves
        return result.reshape(*weights.shape[:-2], self.space.size)

    def own_payoff(self, coefficients: Array) -> Array:
        """The part of the payoff that involves no rival: (C, N) to (N, A, S)."""
        payoff: Array = np.einsum("cn,cnas->nas", coefficients, self.own)
        return payoff

    def prospects(self, coefficients: Array, values: Array) -> Array:
        """W = joint payoff + β E V(x′): (..., C, N) and (..., N, S) to (..., N, G, J)."""
        payoff = np.einsum(
            "...cn,cngj->...ngj", coefficients[..., : len(self.joint), :], self.joint
        )
        prospects: Array = payoff + self.beta * self.forward(values)
        return prospects
