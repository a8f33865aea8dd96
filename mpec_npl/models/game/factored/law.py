"""A law of motion as one small matrix for each state variable.

Given the state and the actions, variable v draws its next value from one of a few distinct
lotteries: the rows of a matrix M_v. The *post-decision state* y(x, a) says which row each variable
uses. With capital k + a − d it is k + a. Since the variables move independently,

    E[V(x′) | x, a] = U(y(x, a)),    U = (M_1 ⊗ … ⊗ M_n) V,

and U takes one pass over V for each variable. The Y post-decision states are numbered so that y is
a sum of one term for each player's action.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.transitions import Lottery
from mpec_npl.models.space import locate

# A variable's lotteries are listed, before the distinct ones are found, up to this many entries.
_MOST_ENTRIES = 50_000_000
# Rows of V are taken together up to this many entries, which stay in the cache between passes.
_CACHED = 500_000


class Factor(NamedTuple):
    """One variable's n distinct lotteries over its L values.

    `matrix` is (M or 1, n, L), by kind of market. The row at (x, a) is the sum of `terms`, each of
    which involves one player at most. `cases` has the coordinates of one (x, a) for each row.
    """

    matrix: Array
    terms: list[Array]
    cases: tuple[Array, ...]


class FactoredLaw:
    """The law of the variables that have `lotteries`, in each kind of market.

    The post-decision state also determines the coordinates on the axes in `kept`, so that a payoff
    which varies along those alone is a function of it. Check `is_factorable` first.
    """

    def __init__(
        self, axes: Axes, lotteries: Mapping[str, Lottery], kept: Collection[int] = ()
    ) -> None:
        self.axes = axes
        #: The axis of the first state variable. One before it holds the kinds of market.
        self.first = axes.variables - len(lotteries)
        self.kinds = math.prod(axes.shape[: self.first])
        self._shapes = shapes = _shapes(axes, lotteries, kept)
        self._holders = {axis: _holder(axes, shapes, axis) for axis in kept if axis >= self.first}
        self.factors = []
        for v, (name, lottery) in enumerate(lotteries.items()):
            chances = _chances(lottery, axes.space.states[name], shapes[v])
            held = [axis for axis, holder in self._holders.items() if holder == v]
            self.factors.append(_factor(chances, held, self.first, axes.variables))
        #: The grid of post-decision states, the kind of market first, and their number Y.
        self.shape = (self.kinds, *(factor.matrix.shape[1] for factor in self.factors))
        self.size = math.prod(self.shape)

    @cached_property
    def terms(self) -> list[Array]:
        """For each player, its term of y(x, a), which broadcasts over states and actions."""
        axes, stride = self.axes, self.size // self.kinds
        terms = [np.zeros([1] * len(axes.shape), dtype=np.int64)] * axes.space.players
        terms[0] = np.arange(self.kinds).reshape(-1, *terms[0].shape[1:]) * stride
        for factor in self.factors:
            stride //= factor.matrix.shape[1]
            for term in factor.terms:
                player = int(np.argmax(term.shape[axes.variables :]))
                terms[player] = terms[player] + stride * term
        return terms

    @cached_property
    def offsets(self) -> Array:
        """y(x, a) = Σ_i offsets(i, a_i, x), (N, A, S)."""
        return np.array([self.axes.by_own_action(term) for term in self.terms], dtype=np.uint32)

    def tabulate(self, array: Array) -> Array:
        """An array that varies along kept axes alone, by post-decision state: (Y,)."""
        grid = np.ix_(*map(np.arange, self.shape))
        index: list[Any] = [0] * array.ndim
        for axis in np.flatnonzero(np.greater(array.shape, 1)).tolist():
            if axis < self.first:
                index[axis] = grid[0]
            else:
                v = self._holders[axis]
                index[axis] = self.factors[v].cases[axis][grid[1 + v]]
        return np.broadcast_to(array[tuple(index)], self.shape).ravel()

    def forward(self, values: Array) -> Array:
        """U, the mean of V after each post-decision state: (..., S) to (..., Y)."""
        return self._apply(self._matrices, values, self.size)

    def backward(self, weights: Array) -> Array:
        """The transpose of `forward`: (..., Y) to (..., S)."""
        return self._apply([m.mT for m in self._matrices], weights, self.axes.space.size)

    @cached_property
    def _matrices(self) -> list[Array]:
        return [factor.matrix for factor in self.factors]

    @cached_property
    def _moving(self) -> list[bool]:
        """Which matrices are not the identity, as that of a lagged action is."""
        return [not np.array_equal(m, np.eye(m.shape[1])[None]) for m in self._matrices]

    def _apply(self, matrices: list[Array], source: Array, size: int) -> Array:
        if not any(self._moving):
            return source.copy()
        rows = source.reshape(-1, source.shape[-1])
        result = np.empty((len(rows), size), dtype=source.dtype)
        # The last variable goes first. Each pass has the number of entries after its own axis.
        passes, after = [], 1
        for matrix, moving in zip(matrices[::-1], self._moving[::-1], strict=True):
            if moving:
                own = matrix if after > 1 else matrix.mT
                passes.append((np.ascontiguousarray(own, source.dtype), after))
            after *= matrix.shape[1]
        # Matrices that differ by kind are the larger operand, and are read once for all rows.
        step = len(rows) if self.kinds > 1 else max(1, _CACHED // self.size)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            for number, (matrix, after) in enumerate(passes, 1):
                into = result[start : start + step] if number == len(passes) else None
                part = _along(matrix, part, self.kinds, after, into)
        return result.reshape(*source.shape[:-1], size)

    def moves(self, state: Array, action: Array) -> Any:
        """Pr(x′) after states (n,) and actions (N, n), a sparse (n, S)."""
        after = sum(own[chosen, state] for own, chosen in zip(self.offsets, action, strict=True))
        kind, *rows = np.unravel_index(after, self.shape)
        case, target, weight = np.arange(len(state)), kind, np.ones(len(state))
        for factor, row in zip(self.factors, rows, strict=True):
            kinds, count, length = factor.matrix.shape
            lotteries = sparse.csr_array(factor.matrix.reshape(-1, length))
            drawn = lotteries[(kind % kinds * count + row)[case]].tocoo()
            case, target = case[drawn.row], target[drawn.row] * length + drawn.col
            weight = weight[drawn.row] * drawn.data
        return sparse.csr_array((weight, (case, target)), shape=(len(state), self.axes.space.size))

    @cached_property
    def exogenous(self) -> dict[int, Array]:
        """The transition matrix of each variable that moves by itself alone, by its position."""
        found = {}
        for v, (factor, shape) in enumerate(zip(self.factors, self._shapes, strict=True)):
            length = factor.matrix.shape[2]
            if math.prod(shape) == shape[self.first + v]:
                found[v] = factor.matrix[0, np.broadcast_to(factor.terms[0].ravel(), length)]
        return found


def _along(matrix: Array, rows: Array, kinds: int, after: int, into: Array | None) -> Array:
    """Apply a matrix along the axis that has `after` entries behind it; its transpose if last."""
    count, (new, old) = len(rows), matrix.shape[1:] if after > 1 else matrix.shape[:0:-1]
    into = np.empty((count, rows.shape[1] // old * new), rows.dtype) if into is None else into
    if after > 1:
        source, target = (
            x.reshape(count, kinds, -1, n, after) for x, n in [(rows, old), (into, new)]
        )
        np.matmul(matrix[:, None], source, out=target)
    else:
        np.matmul(
            rows.reshape(count, kinds, -1, old), matrix, out=into.reshape(count, kinds, -1, new)
        )
    return into


def is_factorable(axes: Axes, lotteries: Mapping[str, Lottery], kept: Collection[int] = ()) -> bool:
    """Whether each variable's lottery depends on few enough things to be listed."""
    lengths = axes.shape[axes.variables - len(lotteries) : axes.variables]
    shapes = _shapes(axes, lotteries, kept) if lotteries else []
    entries = [math.prod(shape) * length for shape, length in zip(shapes, lengths, strict=True)]
    return bool(entries) and max(entries) <= _MOST_ENTRIES


def _shapes(
    axes: Axes, lotteries: Mapping[str, Lottery], kept: Collection[int]
) -> list[tuple[int, ...]]:
    """What each variable's row varies with: its lottery, and the kept axes that it holds."""
    shapes = [
        np.broadcast_shapes(*{part.shape for outcome in lottery for part in outcome})
        for lottery in lotteries.values()
    ]
    for axis in kept:
        if axis >= axes.variables - len(lotteries):
            v = _holder(axes, shapes, axis)
            shapes[v] = (*shapes[v][:axis], axes.shape[axis], *shapes[v][axis + 1 :])
    return shapes


def _holder(axes: Axes, shapes: list[tuple[int, ...]], axis: int) -> int:
    """The variable whose row tells an axis's coordinate: itself, or the first that it moves."""
    if axis < axes.variables:
        return axis - axes.variables + len(shapes)
    return int(np.argmax([shape[axis] for shape in shapes]))


def _chances(lottery: Lottery, grid: Array, shape: tuple[int, ...]) -> Array:
    """The probability of each next value, (*shape, L)."""
    chances = np.zeros((math.prod(shape), len(grid)))
    cases = np.arange(len(chances)).reshape(shape)
    for chance, value in lottery:
        index, on_grid = locate(value, grid)
        chances[cases, index] += chance * on_grid
    return chances.reshape(*shape, len(grid))


def _factor(chances: Array, held: list[int], first: int, variables: int) -> Factor:
    """Number the distinct lotteries. Cases that differ on a `held` axis count as distinct."""
    shape = (*[1] * first, *chances.shape[first:-1])
    by_kind = chances.reshape(-1, math.prod(shape), chances.shape[-1])
    coordinates = np.indices(shape).reshape(len(shape), -1)
    keys = np.column_stack(
        [by_kind.swapaxes(0, 1).reshape(by_kind.shape[1], -1), *coordinates[held]]
    )
    players = [axis for axis in range(variables, len(shape)) if shape[axis] > 1]
    if len(players) < 2:
        cases, label = _distinct(keys)
        terms = [label.reshape(shape)]
    else:
        # A sum over players cannot tell which profiles agree, so each profile gets its own row.
        profiles = math.prod(shape[variables:])
        states, label = _distinct(keys.reshape(-1, profiles * keys.shape[1]))
        cases = (states[:, None] * profiles + np.arange(profiles)).ravel()
        terms = [profiles * label.reshape(*shape[:variables], *[1] * len(shape[variables:]))]
        actions = np.ix_(*map(np.arange, shape))
        terms += [actions[axis] * math.prod(shape[axis + 1 :]) for axis in players]
    return Factor(by_kind[:, cases], terms, tuple(coordinates[:, cases]))


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The first of each set of equal rows, in order, and the set that each row is in."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, label = np.unique(whole, return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[label]
