"""Expectations and present values when everyone plays by P."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.tables import Tables
from mpec_npl.numerics.elimination import BlockFactors
from mpec_npl.numerics.linear import DenseFactors, gmres
from mpec_npl.numerics.resources import check_time

# Conditional expectations divide by a player's own probability.
_FLOOR = 1e-30
_EXACT = 1e-13
# I − βF is factored up to the first number of states for one solve, and up to the second for many.
FACTOR_ONCE = 1500
FACTOR_FOR_REUSE = 6000
# Beyond this many entries Q is held as two factors, the second over at most so many profiles.
WHOLE_TABLE = 2_000_000
INNER_PROFILES = 128
# Temporary arrays of a large game are cut into pieces of about this many entries.
PIECE = 500_000


class Beliefs:
    """The distribution Q(a | x) of action profiles under CCPs (N, A, S).

    Players choose independently, so Q is the product of two groups' distributions. A large game
    keeps just those, which stay in the cache where the J·S entries of Q would not.
    """

    def __init__(self, tables: Tables, ccp: Array) -> None:
        self.tables = tables
        self.ccp = np.maximum(ccp, _FLOOR)
        players, actions, size = ccp.shape
        inner = players
        while (
            tables.profiles * size > WHOLE_TABLE and inner > 1 and actions**inner > INNER_PROFILES
        ):
            inner -= 1
        self._inner = self._by_group(self.ccp[-inner:])
        self._outer = self._by_group(self.ccp[:-inner]) if inner < players else None

    def _by_group(self, ccp: Array) -> Array:
        joint = ccp[-1]
        for own in ccp[-2::-1]:
            joint = (own[:, None] * joint).reshape(-1, ccp.shape[-1])
        return np.reshape(joint, (len(joint), self.tables.contexts, -1)).swapaxes(0, 1)

    def joint(self, rests: slice = slice(None)) -> Array:
        """Q(a | g, r), (G, J, R), or its part for some r."""
        inner = self._inner[..., rests]
        if self._outer is None:
            return inner
        product: Array = self._outer[:, :, None, rests] * inner[:, None]
        return product.reshape(len(inner), self.tables.profiles, -1)

    def average(self, table: Array) -> Array:
        """Σ_a Q(a | x) table(g, a): (..., G, J) to (..., S)."""
        if self._outer is None:
            return _by_context(table, self._inner).reshape(*table.shape[:-2], -1)
        contexts, inner, rest = self._inner.shape
        rows = table.reshape(-1, contexts, self.tables.profiles)
        result = np.empty((len(rows), contexts, rest))
        for g, outer in enumerate(self._outer):
            for some in pieces(len(rows), outer.size):
                partial = rows[some, g].reshape(-1, inner) @ self._inner[g]
                result[some, g] = np.einsum("kar,ar->kr", partial.reshape(-1, *outer.shape), outer)
        return result.reshape(*table.shape[:-2], -1)

    def scatter(self, weights: Array) -> Array:
        """The transpose of `average`: (..., S) to (..., G, J)."""
        contexts, _, rest = self._inner.shape
        grouped = weights.reshape(*weights.shape[:-1], contexts, rest)
        if self._outer is None:
            return _by_context(grouped, self._inner.mT)
        rows = grouped.reshape(-1, contexts, 1, rest)
        result = np.empty((len(rows), contexts, self.tables.profiles))
        for g, outer in enumerate(self._outer):
            for some in pieces(len(rows), outer.size):
                partial = (rows[some, g] * outer).reshape(-1, rest) @ self._inner[g].T
                result[some, g] = partial.reshape(-1, self.tables.profiles)
        return result.reshape(*grouped.shape[:-1], -1)

    def expect(self, table: Array) -> Array:
        """E[table_i(g, a) | x, a_i]: (..., N, G, J) to (..., N, A, S)."""
        masked = table[..., None, :, :] * self.tables.plays[:, :, None]
        return np.divide(self.average(masked), self.ccp)

    def expect_transposed(self, weights: Array) -> Array:
        """The transpose of `expect`: (..., N, A, S) to (..., N, G, J)."""
        spread = self.scatter(weights / self.ccp)
        table: Array = np.einsum("...nagj,naj->...ngj", spread, self.tables.plays)
        return table

    @cached_property
    def features(self) -> Array:
        """The expected regressors given the own action, (C, N, A, S)."""
        features = self.tables.own.copy()
        if len(self.tables.joint):
            features[: len(self.tables.joint)] += self.expect(self.tables.joint)
        return features

    def transition(self) -> Any:
        """F(x′ | x) less a move to state 0, (S, S); sparse if the law of motion is."""
        tables, size = self.tables, self.tables.space.size
        if isinstance(tables.moves, np.ndarray):
            moves = tables.moves.reshape(tables.contexts, tables.profiles, size)
            return (self.joint().mT @ moves).reshape(size, size)
        columns = np.arange(tables.moves.shape[0], dtype=np.int32).reshape(tables.contexts, -1)
        columns = columns.repeat(size // tables.contexts, axis=0)
        starts = np.arange(size + 1, dtype=np.int32) * tables.profiles
        entries = (self.joint().mT.ravel(), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(size, tables.moves.shape[0])) @ tables.moves


def pieces(count: int, entries: int) -> Iterator[slice]:
    """Slices of `count` items, each of which needs so many temporary entries."""
    step = max(1, PIECE // entries)
    for first in range(0, count, step):
        check_time()
        yield slice(first, first + step)


def _by_context(rows: Array, blocks: Array) -> Array:
    """One matrix product for each context: (..., G, p) and (G, p, q) to (..., G, q)."""
    contexts, inner, outer = blocks.shape
    flat = rows.reshape(-1, contexts, inner)
    result = np.empty((len(flat), contexts, outer))
    np.matmul(flat.transpose(1, 0, 2), blocks, out=result.transpose(1, 0, 2))
    return result.reshape(*rows.shape[:-1], outer)


class Valuation:
    """Solves with I − βF: by dense, block or sparse LU, or by GMRES on the structure of F."""

    def __init__(self, beliefs: Beliefs, beta: float, *, reuse: bool = False) -> None:
        self.beliefs, self.beta = beliefs, beta
        tables = beliefs.tables
        size = tables.space.size
        self.dense: DenseFactors | BlockFactors | None = None
        self._sparse: Any = None
        self._tolerance = _EXACT
        if beta == 0:
            return
        if size > 300 and tables.relative_law.nnz < 0.05 * size * tables.contexts:
            from scipy.sparse.linalg import splu

            matrix = sparse.eye_array(size) - beta * sparse.csr_array(beliefs.transition())
            try:
                self._sparse = splu(matrix.tocsc())
            except RuntimeError as error:
                raise np.linalg.LinAlgError("singular matrix") from error
        elif size > (FACTOR_FOR_REUSE if reuse else FACTOR_ONCE):
            return
        elif beta == tables.beta and tables.links:
            joint = beliefs.joint().mT.copy()
            blocks = {
                (g, h): joint[g].dot(link) if isinstance(link, np.ndarray) else joint[g] @ link
                for (g, h), link in tables.links.items()
            }
            self.dense = BlockFactors(blocks, beta)
        else:
            matrix = beliefs.transition()
            matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            self.dense = DenseFactors(np.multiply(matrix, beta, out=matrix))

    def serve(self, tolerance: float) -> None:
        """Be no more exact than an outer solve to this tolerance needs."""
        self._tolerance = max(1e-3 * tolerance, _EXACT)

    def solve(self, flows: Array, transposed: bool = False) -> Array:
        """(I − βF)⁻¹ r for flows r of shape (..., S), or the same with F′."""
        beliefs, tables, beta = self.beliefs, self.beliefs.tables, self.beta
        if beta == 0:
            return flows
        rows = flows.reshape(-1, flows.shape[-1])
        if self.dense:
            solution = self.dense.solve(rows, transposed)
        elif self._sparse:
            solution = self._sparse.solve(rows.T, "T" if transposed else "N").T
        else:

            def product(values: Array) -> Array:
                if transposed:
                    return beta * tables.backward(beliefs.scatter(values))
                return beta * beliefs.average(tables.forward(values))

            solution = gmres(product, rows, self._tolerance)
        return solution.reshape(flows.shape)

    def anticipate(self, flows: Array) -> Array:
        """The worth after each action, (..., N, A, S), of flows (..., N, S) from next period on."""
        return self.beliefs.expect(self.beta * self.beliefs.tables.forward(self.solve(flows)))

    def anticipate_transposed(self, weights: Array) -> Array:
        """The transpose of `anticipate`."""
        table = self.beliefs.expect_transposed(weights)
        return self.solve(self.beta * self.beliefs.tables.backward(table), transposed=True)
