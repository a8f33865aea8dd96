"""Expectations and present values when everyone plays by P."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.tables import Tables
from mpec_npl.numerics.blocks import BlockFactors
from mpec_npl.numerics.linear import DenseFactors, gmres

# Conditional expectations divide by a player's own probability.
_FLOOR = 1e-30
# I − βF is factored up to the first number of states for one solve, and up to the second for many.
FACTOR_ONCE = 1500
FACTOR_FOR_REUSE = 6000


class Beliefs:
    """The distribution of action profiles under CCPs (N, A, S)."""

    def __init__(self, tables: Tables, ccp: Array) -> None:
        self.tables = tables
        self.ccp = np.maximum(ccp, _FLOOR)
        joint = self.ccp[-1]
        for own in self.ccp[-2::-1]:
            joint = (own[:, None] * joint).reshape(-1, ccp.shape[-1])
        #: Q(a | x), (J, S), and the same by context, (G, J, R).
        self.joint = joint
        self.blocks = joint.reshape(tables.profiles, tables.contexts, -1).transpose(1, 0, 2)

    def average(self, table: Array) -> Array:
        """Σ_a Q(a | x) table(g, a): (..., G, J) to (..., S)."""
        return _by_context(table, self.blocks).reshape(*table.shape[:-2], -1)

    def scatter(self, weights: Array) -> Array:
        """The transpose of `average`: (..., S) to (..., G, J)."""
        grouped = weights.reshape(*weights.shape[:-1], self.tables.contexts, -1)
        return _by_context(grouped, self.blocks.mT)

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
            return (self.blocks.mT @ moves).reshape(size, size)
        columns = np.arange(tables.moves.shape[0], dtype=np.int32).reshape(tables.contexts, -1)
        columns = columns.repeat(size // tables.contexts, axis=0)
        starts = np.arange(size + 1, dtype=np.int32) * tables.profiles
        entries = (self.joint.T.ravel(), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(size, tables.moves.shape[0])) @ tables.moves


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
            blocks = {key: (link @ beliefs.blocks[key[0]]).T for key, link in tables.links.items()}
            self.dense = BlockFactors(blocks, beta)
        else:
            matrix = beliefs.transition()
            matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            self.dense = DenseFactors(np.multiply(matrix, beta, out=matrix))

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
        elif transposed:
            solution = gmres(lambda v: beta * tables.backward(beliefs.scatter(v)), rows, 1e-13)
        else:
            solution = gmres(lambda v: beta * beliefs.average(tables.forward(v)), rows, 1e-13)
        return solution.reshape(flows.shape)

    def anticipate(self, flows: Array) -> Array:
        """The worth after each action, (..., N, A, S), of flows (..., N, S) from next period on."""
        return self.beliefs.expect(self.beta * self.beliefs.tables.forward(self.solve(flows)))

    def anticipate_transposed(self, weights: Array) -> Array:
        """The transpose of `anticipate`."""
        table = self.beliefs.expect_transposed(weights)
        return self.solve(self.beta * self.beliefs.tables.backward(table), transposed=True)
