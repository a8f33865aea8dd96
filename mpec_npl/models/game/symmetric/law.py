"""A symmetric game's law of motion, with each distinct lottery held once.

Players move independently, given the state and the actions. So E V(x′) is taken in two steps: over
the multiset of the rivals' next own states, and then over the common variables and one's own.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.beliefs import ProfileBeliefs
from mpec_npl.models.game.laws import StationaryLaw
from mpec_npl.models.game.symmetric import multisets
from mpec_npl.models.game.symmetric.cases import Representatives
from mpec_npl.models.game.transitions import Lottery
from mpec_npl.models.game.valuation import BATCHED_ENTRIES, BatchedFactors, Factors
from mpec_npl.models.space import ChoiceSpace, locate

_MOST_ENTRIES = 50_000_000
# I − βF is factored in blocks up to the first width for one solve, and up to the second for many.
FACTOR_ONCE = 700
FACTOR_FOR_REUSE = 2000


def classify(arrays: Iterable[Array]) -> tuple[Array, Array]:
    """Number the cells by the values that all the arrays take there; they broadcast.

    Also gives one cell of each class, as a flat index into the numbers.
    """
    label = np.zeros((), dtype=np.int64)
    for array in arrays:
        codes, distinct = pd.factorize(array.ravel())
        label = label * len(distinct) + codes.reshape(array.shape)
        label = pd.factorize(label.ravel())[0].reshape(label.shape)
    example = np.empty(label.max() + 1, dtype=int)
    example[label.ravel()] = np.arange(label.size)
    return label, example


class Lotteries:
    """The distinct lotteries of a game. `labels` says which of them each case has.

    The first label picks a row of `ahead`, a lottery over the H values of the common variables
    and the first player's own. The second picks one of `rivals`, over the R multisets.
    """

    def __init__(self, cases: Representatives, lotteries: Mapping[str, Lottery]) -> None:
        space = cases.space

        # Whatever has no lottery stays as it is, but for a horizon's period.
        x, one = cases.x, np.ones([1] * len(cases.shape))
        stay = {name: [(one, x[name])] for name in space.states}
        if cases.horizon:
            stay["period"] = [(one, x["period"] + 1)]
        lotteries = {**stay, **lotteries}

        def of(names: Sequence[str]) -> list[tuple[Array, Lottery]]:
            return [(space.states[name], lotteries[name]) for name in names]

        kinds = np.arange(len(space.kinds))
        kind = kinds, [(one, kinds.reshape(-1, *one.shape[1:]))]
        first, self.ahead = _distinct([kind, *of([*space.common, *space.own[0]])])
        labels, matrices = zip(*(_distinct(of(names)) for names in space.own[1:]), strict=True)
        # Rivals with the same lottery are alike, whatever state and action gave it to them.
        stacked = sparse.vstack(matrices, format="csr")
        shared, example = classify(stacked.toarray().T)
        offsets = np.cumsum([0, *(matrix.shape[0] for matrix in matrices[:-1])])
        own = [shared[label + offset] for label, offset in zip(labels, offsets, strict=True)]
        members = np.sort(np.stack(np.broadcast_arrays(*own), axis=-1))
        second, chosen = classify(np.moveaxis(members, -1, 0))
        self.rivals = _pool(stacked[example], members.reshape(-1, len(own))[chosen])
        self.labels = first, second.reshape(second.shape or one.shape)
        _check_size(self.rivals.shape[0] * self.ahead.shape[1])


class SymmetricLaw(StationaryLaw):
    """The law after each group and own action, whose lotteries have these labels, (G, A).

    A horizon's period is one more variable that moves, and nothing follows its last value.
    """

    links = None

    def __init__(
        self, space: ChoiceSpace, lotteries: Lotteries, first: Array, second: Array, anchored: bool
    ) -> None:
        self._arguments = space, lotteries, first, second
        self._rivals, ahead = lotteries.rivals, lotteries.ahead[first.ravel()]
        self._heads = heads = ahead.shape[1]
        columns = ahead.indices + (second * heads).repeat(np.diff(ahead.indptr))
        shape = first.size, self._rivals.shape[0] * heads
        self._ahead = sparse.csr_array((ahead.data, columns, ahead.indptr), shape=shape)
        super().__init__(space, len(first), None, anchored=anchored)
        del self.steps  # they are multiplied out only where they are needed

    @cached_property
    def _spread(self) -> Any:
        """The rivals' moves as a matrix. The steps are `_ahead` times this."""
        count, heads = self._rivals.shape[0], self._heads
        order = np.arange(count * heads).reshape(heads, count).T.ravel()
        return sparse.kron(sparse.eye_array(heads), self._rivals, format="csr")[order]

    @cached_property
    def steps(self) -> Any:
        """The probabilities, sparse (G·A, S)."""
        return self._ahead @ self._spread

    def rows(self, index: Array) -> Any:
        return self._ahead[index] @ self._spread

    def forward(self, values: Array) -> Array:
        carried = (self.carry @ values.T).reshape(self._heads, -1, len(values)).swapaxes(0, 1)
        halfway = self._rivals @ carried.reshape(len(carried), -1)
        expected: Array = self._ahead @ halfway.reshape(-1, len(values))
        return expected.T

    def advance(self, weights: Array) -> Array:
        halfway = (self._ahead.T @ weights.T).reshape(self._rivals.shape[0], -1)
        shares: Array = (self._rivals.T @ halfway).reshape(-1, self._heads, len(weights))
        return shares.T.reshape(len(weights), -1)

    def backward(self, weights: Array) -> Array:
        pulled: Array = (self.carry.T @ self.advance(weights).T).T
        return pulled

    def level(self, values: Array, beta: float) -> Array:
        return super().level(values, beta) if self.anchored else values

    def anchor(self) -> "SymmetricLaw":
        return SymmetricLaw(*self._arguments, anchored=True)

    def factor(self, beliefs: ProfileBeliefs, *, reuse: bool) -> Factors | None:
        blocks = self.space.blocks
        widest = FACTOR_FOR_REUSE if reuse else FACTOR_ONCE
        if blocks.width > widest or blocks.size * blocks.width > BATCHED_ENTRIES:
            return None
        return BatchedFactors(beliefs.tables.beta * beliefs.transition(), blocks)

    def closed_classes(self, beliefs: ProfileBeliefs) -> int:
        # The graph runs from states through the law's two factors, so that F is never filled in.
        tables: Any = beliefs.tables
        cases, actions = tables.cases, tables.profiles
        profile, action = np.nonzero(cases.feasible(cases.shape).reshape(-1, actions))
        ends = cases.state[profile], tables.group[profile] * actions + action
        shape = self.space.size, self._ahead.shape[0]
        chosen = sparse.csr_array((np.ones(len(action)), ends), shape)
        graph = sparse.block_array(
            [[None, chosen, None], [None, None, self._ahead], [self._spread, None, None]],
            format="coo",
        )
        label = csgraph.connected_components(graph, connection="strong")[1]
        start, end = label[graph.row], label[graph.col]
        return len(np.setdiff1d(label[: self.space.size], start[start != end]))


def _distinct(variables: Sequence[tuple[Array, Lottery]]) -> tuple[Array, Any]:
    """Each case's label, and each label's joint lottery of variables with these grids."""
    parts = (part for _, lottery in variables for outcome in lottery for part in outcome)
    label, example = classify(parts)

    def picked(array: Array) -> Array:
        return np.broadcast_to(array, np.broadcast_shapes(array.shape, label.shape)).flat[example]

    rows, target, weight = np.arange(len(example)), np.zeros_like(example), np.ones(len(example))
    size = 1
    for grid, lottery in variables:
        outcomes = []
        for probability, value in lottery:
            index, on_grid = locate(picked(value)[rows], grid)
            chance = weight * on_grid * picked(probability)[rows]
            kept = chance != 0
            outcomes.append((rows[kept], (target * len(grid) + index)[kept], chance[kept]))
        rows, target, weight = (np.concatenate(column) for column in zip(*outcomes, strict=True))
        size *= len(grid)
    return label, sparse.csr_array((weight, (rows, target)), shape=(len(example), size))


def _pool(lotteries: Any, members: Array) -> Any:
    """The lottery over multisets, (n, R), of players with these rows of `lotteries`, (n, N − 1)."""
    kinds = lotteries.shape[1]
    pooled = sparse.csr_array(np.ones((len(members), 1)))
    for length, member in enumerate(members.T):
        so_far = pooled.tocoo()
        _check_size(so_far.nnz * np.diff(lotteries.indptr).max())
        step = lotteries[member[so_far.row]].tocoo()
        before = multisets.listing(kinds, length)[so_far.col[step.row]]
        after = multisets.rank(np.column_stack([before, step.col]), kinds)
        entries = so_far.data[step.row] * step.data, (so_far.row[step.row], after)
        pooled = sparse.csr_array(entries, shape=(len(members), multisets.count(kinds, length + 1)))
    return pooled


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise InputError(
            "The rivals' own states can move in too many ways to tabulate. Use fewer players or "
            "coarser grids, or let each player's move depend on less."
        )
