"""A tabulated law of motion as an operator on values, and its stationary kind."""

import contextlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.valuation import FACTOR_FOR_REUSE, Factors, factor
from mpec_npl.models.interface import within_kinds
from mpec_npl.models.space import ChoiceSpace

if TYPE_CHECKING:
    from mpec_npl.models.game.beliefs import ProfileBeliefs

DENSE_MOVES = 300_000
# With fewer states to a group, elimination by blocks is no quicker than a dense LU.
SMALLEST_BLOCK = 24


class Law(ABC):
    """E[V(x′) | g, a] = steps · (carry · V + closing), for G groups of states and J profiles.

    `steps` holds the probabilities, sparse (G·J, S). `carry`, sparse (S, S), gives the values that
    count next period. `closing` (N, S), if there is one, is what follows the last period.
    """

    space: ChoiceSpace
    groups: int
    steps: Any
    carry: Any
    closing: Array | None = None

    @cached_property
    def relative(self) -> Any:
        """The linear part, steps · carry."""
        return self.steps @ self.carry

    @cached_property
    def matrix(self) -> Any:
        """The same, dense if it is small."""
        rows, size = self.relative.shape
        return self.relative.toarray() if rows * size <= DENSE_MOVES else self.relative

    @cached_property
    def _transposed(self) -> Any:
        # BLAS is twice as quick on small products when the right factor is stored by rows.
        return self.matrix.T.copy() if isinstance(self.matrix, np.ndarray) else self.matrix.T

    def forward(self, values: Array) -> Array:
        """The linear part: (k, S) to (k, G·J)."""
        expected: Array = values @ self._transposed
        return expected

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`."""
        pulled: Array = weights @ self.matrix
        return pulled

    @cached_property
    def final(self) -> Array | None:
        """The constant part, (N, G·J), if there is one."""
        return None if self.closing is None else self.closing @ self.steps.T

    def entries(self) -> int:
        """Roughly how many probabilities are not zero."""
        return int(self.steps.nnz)

    @abstractmethod
    def like(self, steps: Any) -> "Law":
        """The same kind of law with other probabilities, or with their derivatives."""

    @abstractmethod
    def rows(self, index: Array) -> Any:
        """Pr(x′) for n of the G·J pairs, sparse (n, S)."""

    @abstractmethod
    def advance(self, weights: Array) -> Array:
        """Where weights on groups and profiles are next period: (k, G·J) to (k, S)."""

    @abstractmethod
    def factor(self, beliefs: "ProfileBeliefs", *, reuse: bool) -> Factors | None:
        """The factors of I − βF, or None where it is solved iteratively."""

    @abstractmethod
    def memory(self) -> float:
        """Roughly the bytes that the law and those factors need."""

    def level(self, values: Array, beta: float) -> Array:
        """The present values (N, S) that a solve's values stand for."""
        return values


class StationaryLaw(Law):
    """The same law in every period.

    If `anchored`, values are relative to that of the first state in their block. That changes no
    choice, and keeps I − βF well conditioned as β nears one.
    """

    def __init__(
        self, space: ChoiceSpace, groups: int, steps: Any, anchored: bool = True, carry: Any = None
    ) -> None:
        self.space, self.groups, self.steps, self.anchored = space, groups, steps, anchored
        if carry is None:
            identity = sparse.eye_array(space.size, format="csr")
            carry = identity - identity[self._anchors] if anchored else identity
        self.carry = carry

    @property
    def _anchors(self) -> Array:
        anchors: Array = self.space.blocks.index[self.space.blocks.label, 0]
        return anchors

    def like(self, steps: Any) -> "StationaryLaw":
        return StationaryLaw(self.space, self.groups, steps, self.anchored, self.carry)

    def anchor(self) -> "StationaryLaw":
        """The same law, anchored."""
        return StationaryLaw(self.space, self.groups, self.steps)

    def rows(self, index: Array) -> Any:
        return self.steps[index]

    def advance(self, weights: Array) -> Array:
        shares: Array = weights @ self.steps
        return shares

    def factor(self, beliefs: "ProfileBeliefs", *, reuse: bool) -> Factors | None:
        return factor(beliefs, self, reuse=reuse)

    def memory(self) -> float:
        width = self.space.blocks.width
        row = width if width <= FACTOR_FOR_REUSE else 0
        return 16.0 * self.space.size * min(row, 20 * self.entries() / self.groups)

    def level(self, values: Array, beta: float) -> Array:
        return np.add(values, self.anchored * beta / (1 - beta) * values[:, self._anchors])

    @cached_property
    def one_way(self) -> bool:
        """Whether no state can lead to an earlier one, as with stocks that only grow."""
        rows, columns = self.steps.nonzero()
        states = rows // (self.steps.shape[0] // self.groups)
        return self.groups == self.space.size and bool((columns >= states).all())

    @cached_property
    def links(self) -> dict[tuple[int, int], Any] | None:
        """Pr(h, r′ | g, a), (J, R), for the groups g that lead to h; None if most pairs do."""
        rest, profiles = self.space.size // self.groups, self.steps.shape[0] // self.groups
        if rest < max(SMALLEST_BLOCK, self.groups) or self.space.blocks.count > 1:
            return None
        rows, columns = self.steps.nonzero()
        linked = np.eye(self.groups, dtype=bool)
        linked[rows // profiles, columns // rest] = True
        if linked.mean() > 0.7:
            return None
        links = {}
        for g, h in np.argwhere(linked).tolist():
            block = self.steps[g * profiles : (g + 1) * profiles, h * rest : (h + 1) * rest].tocsc()
            links[g, h] = block.toarray() if rest * profiles <= DENSE_MOVES / 50 else block
        return links

    def distribution(self, beliefs: "ProfileBeliefs") -> Array:
        """The stationary distribution in each kind of market, weighted by their shares, (S,)."""
        # With F taken less a move to the anchor, f = F′f and Σf = 1 read (I − F′) f = e₀.
        space, shares = self.space, -np.ones(1)
        if self.closed_classes(beliefs) == len(space.kinds):
            first = np.zeros((1, space.size))
            first[0, space.blocks.index[:, 0]] = 1
            tables = beliefs.tables.moving(self.anchor())
            with contextlib.suppress(np.linalg.LinAlgError):
                shares = tables.discounted(1.0).beliefs(beliefs.ccp).divide(first, transposed=True)
        if not shares.min() > -1e-7:
            raise InputError(
                "The states have no unique stationary distribution: some never reach the others. "
                "Connect them, or give the Game a `distribution`."
            )
        return within_kinds(shares.clip(0), space)

    def closed_classes(self, beliefs: "ProfileBeliefs") -> int:
        """How many sets of groups are never left. With two, the long run depends on the start."""
        (rows, size), groups = self.steps.shape, self.groups
        start, end = self.steps.nonzero()
        start, end = start // (rows // groups), end // (size // groups)
        graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(groups, groups))
        count, label = csgraph.connected_components(graph, connection="strong")
        return int(count) - len(np.unique(label[start][label[start] != label[end]]))
