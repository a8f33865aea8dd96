"""A finite horizon, solved by backward induction: V_t = r_t + β F_t V_{t+1}, from t = T down to 1.

The states are (M kinds of market, T periods, n others). A period's probabilities are held as moves
within that period, and the values are shifted back by one to meet them.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.laws import Law
from mpec_npl.models.game.transitions import Lottery, multiply_out
from mpec_npl.models.game.valuation import Factors
from mpec_npl.models.space import locate
from mpec_npl.numerics.resources import check_time

if TYPE_CHECKING:
    from mpec_npl.models.game.beliefs import ProfileBeliefs

MAX_DENSE_ENTRIES = 400_000_000
# The matrices of this many entries stay in the cache while the induction passes over them.
_CACHED = 400_000


class FiniteLaw(Law):
    """A law for each period, sparse. `terminal` (N, M, n) is the value after the last one."""

    def __init__(self, axes: Axes, groups: int, steps: Any, terminal: Array | None) -> None:
        self.space, self.groups, self._axes, self._terminal = axes.space, groups, axes, terminal
        if steps is not None:
            self.steps = steps
        self.shape = (len(axes.space.kinds), axes.horizon, axes.inner_size)
        if terminal is not None:
            closing = np.zeros((len(terminal), *self.shape))
            closing[:, :, -1] = terminal
            self.closing = closing.reshape(len(terminal), -1)

    @cached_property
    def carry(self) -> Any:
        """The shift from period t + 1 to period t."""
        kinds, periods, size = self.shape
        later = sparse.kron(sparse.eye_array(periods, k=1), sparse.eye_array(size), format="csr")
        return sparse.kron(sparse.eye_array(kinds), later, format="csr")

    def like(self, steps: Any) -> "FiniteLaw":
        other = FiniteLaw(self._axes, self.groups, steps, self._terminal)
        other.carry = self.carry
        return other

    def rows(self, index: Array) -> Any:
        return self.steps[index] @ self.carry

    def advance(self, weights: Array) -> Array:
        return self.backward(weights)

    def factor(self, beliefs: "ProfileBeliefs", *, reuse: bool) -> Factors:
        return _Induction(self, beliefs)

    def memory(self) -> float:
        return 8.0 * self.space.size * self._axes.profiles + 36.0 * self.entries()

    def batches(self) -> list[slice]:
        """The kinds of market that the induction takes together."""
        return [slice(None)]

    @cached_property
    def _by_period(self) -> list[Any]:
        """Each period's matrix, with all kinds of market along its diagonal."""
        kinds, periods, size = self.shape
        rows = np.arange(self.steps.shape[0]).reshape(kinds, periods, -1)
        matrices = []
        for t in range(periods - 1):
            part = self.steps[rows[:, t].ravel()]
            columns = part.indices // (periods * size) * size + part.indices % size
            shape = (part.shape[0], kinds * size)
            matrices.append(sparse.csr_array((part.data, columns, part.indptr), shape=shape))
        return matrices

    def step(self, kinds: slice, t: int, values: Array) -> Array:
        """E[V(x′) | g, a] in one period: (m, n, k) to (m, G·J in a period, k)."""
        expected: Array = self._by_period[t] @ values.reshape(-1, values.shape[-1])
        return expected.reshape(len(values), -1, values.shape[-1])

    def step_transposed(self, kinds: slice, t: int, weights: Array) -> Array:
        """The transpose of `step`."""
        pulled: Array = self._by_period[t].T @ weights.reshape(-1, weights.shape[-1])
        return pulled.reshape(len(weights), -1, weights.shape[-1])


class DenseFiniteLaw(FiniteLaw):
    """A law that can reach most of a period's n states, as one matrix for each kind of market.

    It is not repeated over periods or kinds that it does not depend on, nor over pairs of a group
    and a profile that have the same lottery, such as all those in which an engine is replaced.
    """

    def __init__(
        self, axes: Axes, depth: int, lotteries: Mapping[str, Lottery], terminal: Array | None
    ) -> None:
        super().__init__(axes, axes.groups(depth), None, terminal)
        self._lotteries = lotteries
        parts = [part for lottery in lotteries.values() for outcome in lottery for part in outcome]
        outer = np.broadcast_shapes(*(part.shape[: axes.fixed] for part in parts))
        inner = (*axes.shape[axes.fixed : depth], *[1] * (axes.variables - depth))
        inner += axes.shape[axes.variables :]
        first, self._row = _distinct_rows(parts, axes.fixed, inner)
        self._merge = sparse.eye_array(len(first), format="csr")[self._row].T.tocsr()
        shape = (math.prod(outer[:-1]), outer[-1], len(first))
        if math.prod(shape) * self.shape[2] > MAX_DENSE_ENTRIES:
            raise InputError(
                f"The law of motion has more than {MAX_DENSE_ENTRIES:,} probabilities. Round the "
                "covariates that it depends on, or use coarser grids."
            )

        def pick(part: Array) -> Array:
            cells = zip(np.unravel_index(first, inner), part.shape[axes.fixed :], strict=True)
            picked = part[(..., *(index % length for index, length in cells))]
            return np.reshape(picked, (-1, *picked.shape[-2:]))

        dense, cells = np.ones((*shape, 1)), np.arange(math.prod(shape)).reshape(shape)
        for name, lottery in lotteries.items():
            grid = axes.space.states[name]
            own = np.zeros(cells.size * len(grid))
            for chance, value in lottery:
                index, on_grid = locate(pick(value), grid)
                own[cells * len(grid) + index] += pick(chance) * on_grid
            own = own.reshape(*shape, 1, -1)
            dense = np.reshape(
                own if dense.shape[-1] == 1 else dense[..., None] * own, (*shape, -1)
            )
        #: (M, T, distinct rows, n).
        self._dense = np.broadcast_to(dense, (*self.shape[:2], *dense.shape[2:]))
        self._held, self._timeless = dense.size, dense.shape[1] == 1

    @cached_property
    def steps(self) -> Any:
        """The probabilities in full, which only MPEC and derivatives in them ask for."""
        return multiply_out(self._lotteries, self._axes).spread(self.groups, self._axes)

    def entries(self) -> int:
        return self.groups * self._axes.profiles * self.shape[2] // 2

    def memory(self) -> float:
        return 8.0 * (self.space.size * self._axes.profiles + 2 * self._held)

    def _expect(self, values: Array, periods: slice) -> Array:
        """Values (k, M, those periods, n) as a table (k, G·J) that is zero in the others."""
        table = np.zeros((len(values), *self.shape[:2], len(self._row)))
        for kinds in self.batches():
            if self._timeless:  # the periods are then rows of one product
                part = values[:, kinds] @ self._dense[kinds, 0].mT
            else:
                part = values[:, kinds].transpose(1, 2, 0, 3) @ self._dense[kinds, periods].mT
                part = part.transpose(2, 0, 1, 3)
            table[:, kinds, periods] = part.take(self._row, axis=-1)
        return table.reshape(len(values), -1)

    def forward(self, values: Array) -> Array:
        return self._expect(values.reshape(-1, *self.shape)[:, :, 1:], slice(-1))

    def backward(self, weights: Array) -> Array:
        pulled = np.zeros((len(weights), *self.shape))
        merged = weights.reshape(-1, len(self._row)) @ self._merge.T
        merged = merged.reshape(*pulled.shape[:3], -1)
        for kinds in self.batches():
            part = merged[:, kinds, :-1].transpose(1, 2, 0, 3) @ self._dense[kinds, :-1]
            pulled[:, kinds, 1:] = part.transpose(2, 0, 1, 3)
        return pulled.reshape(len(weights), -1)

    @cached_property
    def final(self) -> Array | None:
        if self._terminal is None:
            return None
        return self._expect(self._terminal[:, :, None], slice(-1, None))

    def rows(self, index: Array) -> Any:
        kind, t, row = np.unravel_index(index, (*self.shape[:2], len(self._row)))
        continues = t < self.shape[1] - 1
        part = sparse.csr_array(self._dense[kind, t, self._row[row]] * continues[:, None])
        start = (kind * self.shape[1] + t + 1) * self.shape[2]
        entries = part.data, part.indices + start.repeat(np.diff(part.indptr)), part.indptr
        return sparse.csr_array(entries, shape=(len(index), self.space.size))

    def batches(self) -> list[slice]:
        step = max(1, _CACHED // self._dense[0, 0].size)
        return [slice(first, first + step) for first in range(0, self.shape[0], step)]

    def step(self, kinds: slice, t: int, values: Array) -> Array:
        expected: Array = (self._dense[kinds, t] @ values).take(self._row, axis=1)
        return expected

    def step_transposed(self, kinds: slice, t: int, weights: Array) -> Array:
        merged = self._merge @ weights.swapaxes(0, 1).reshape(len(self._row), -1)
        by_kind = merged.reshape(len(merged), len(weights), -1).transpose(1, 2, 0)
        pulled: Array = (np.ascontiguousarray(by_kind) @ self._dense[kinds, t]).mT
        return pulled


def _distinct_rows(parts: list[Array], fixed: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """One cell of `shape` for each set in which all parts agree, and the set of each cell."""
    label = np.zeros(shape, dtype=np.int64)
    for part in parts:
        if math.prod(part.shape[fixed:]) > 1:
            columns = np.ascontiguousarray(part.reshape(math.prod(part.shape[:fixed]), -1).T)
            whole = columns.view(f"V{columns[0].nbytes}").reshape(part.shape[fixed:])
            refined = label * whole.size + np.unique(whole, return_inverse=True)[1].reshape(
                whole.shape
            )
            label = np.unique(refined, return_inverse=True)[1].reshape(shape)
    return np.unique(label, return_index=True)[1], label.ravel()


def is_dense(lotteries: Mapping[str, Lottery], axes: Axes) -> bool:
    """Whether a move can end in so many of a period's states that dense matrices are quicker."""
    return 8 * math.prod(map(len, lotteries.values())) >= axes.inner_size >= 16


class _Induction:
    """Solves with I − βF, which is triangular in the periods."""

    def __init__(self, law: FiniteLaw, beliefs: "ProfileBeliefs") -> None:
        joint = beliefs.joint()
        #: β Q(a | g, r), (M, T, groups in a period, J, R).
        self._weights = beliefs.tables.beta * joint.reshape(*law.shape[:2], -1, *joint.shape[1:])
        self._law = law

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        law, count = self._law, len(rows)
        solution = np.empty((count, *law.shape))
        for kinds in law.batches():
            check_time()
            work = rows.reshape(solution.shape)[:, kinds].transpose(2, 1, 3, 0).copy()
            weights = self._weights[kinds].swapaxes(0, 1)
            shape = (*weights.shape[1:3], -1, count)
            if transposed:
                for t in range(len(work) - 1):
                    table = weights[t] @ work[t].reshape(shape)
                    work[t + 1] += law.step_transposed(kinds, t, table.reshape(shape[0], -1, count))
            else:
                for t in reversed(range(len(work) - 1)):
                    table = law.step(kinds, t, work[t + 1]).reshape(shape)
                    work[t] += (weights[t].mT @ table).reshape(work[t].shape)
            solution[:, kinds] = work.transpose(3, 1, 0, 2)
        return solution.reshape(rows.shape)
