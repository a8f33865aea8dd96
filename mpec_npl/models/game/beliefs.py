"""Expectations over a table of action profiles, when everyone plays by P."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.dynamics import Beliefs, StageGame
from mpec_npl.models.game.stage import ProfileGame, pieces
from mpec_npl.models.game.transitions import closed_classes
from mpec_npl.models.game.valuation import Factors, factor
from mpec_npl.numerics.linear import gmres

if TYPE_CHECKING:
    from mpec_npl.models.game.tables import Tables

# Beyond this many entries Q is held as two factors, the second over at most so many profiles.
WHOLE_TABLE = 2_000_000
INNER_PROFILES = 128


class ProfileBeliefs(Beliefs):
    """The distribution Q(a | x) of action profiles under CCPs (N, A, S).

    Players choose independently, so Q is the product of two groups' distributions. A large game
    keeps just those, which stay in the cache where the J·S entries of Q would not.
    """

    def __init__(self, tables: "Tables", ccp: Array) -> None:
        super().__init__(ccp)
        self.tables, self._reuse = tables, False
        players, actions, size = ccp.shape
        inner = players
        while (
            tables.profiles * size > WHOLE_TABLE and inner > 1 and actions**inner > INNER_PROFILES
        ):
            inner -= 1
        self._inner = self._product(self.ccp[-inner:])
        self._outer = self._product(self.ccp[:-inner]) if inner < players else None

    def _product(self, ccp: Array) -> Array:
        joint = ccp[-1]
        for own in ccp[-2::-1]:
            joint = (own[:, None] * joint).reshape(-1, ccp.shape[-1])
        return np.reshape(joint, (len(joint), self.tables.groups, -1)).swapaxes(0, 1)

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
            return _by_group(table, self._inner).reshape(*table.shape[:-2], -1)
        groups, inner, rest = self._inner.shape
        rows = table.reshape(-1, groups, self.tables.profiles)
        result = np.empty((len(rows), groups, rest))
        for g, outer in enumerate(self._outer):
            for some in pieces(len(rows), outer.size):
                partial = rows[some, g].reshape(-1, inner) @ self._inner[g]
                result[some, g] = np.einsum("kar,ar->kr", partial.reshape(-1, *outer.shape), outer)
        return result.reshape(*table.shape[:-2], -1)

    def scatter(self, weights: Array) -> Array:
        """The transpose of `average`: (..., S) to (..., G, J)."""
        groups, _, rest = self._inner.shape
        grouped = weights.reshape(*weights.shape[:-1], groups, rest)
        if self._outer is None:
            return _by_group(grouped, self._inner.mT)
        rows = grouped.reshape(-1, groups, 1, rest)
        result = np.empty((len(rows), groups, self.tables.profiles))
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

    def continuation(self, values: Array) -> Array:
        return self.expect(self.tables.beta * self.tables.forward(values))

    def continuation_transposed(self, weights: Array) -> Array:
        return self.tables.beta * self.tables.backward(self.expect_transposed(weights))

    @cached_property
    def factors(self) -> Factors | None:
        """Those of I − βF, or None where it is solved iteratively."""
        return factor(self, reuse=self._reuse)

    def prepare(self) -> None:
        if not self._reuse and self.tables.beta:
            self._reuse = True
            self.factors = self.factors or factor(self, reuse=True)

    def solve(self, flows: Array, transposed: bool = False) -> Array:
        tables, beta = self.tables, self.tables.beta
        if beta == 0:
            return flows
        rows = flows.reshape(-1, flows.shape[-1])
        if self.factors:
            return self.factors.solve(rows, transposed).reshape(flows.shape)

        def product(values: Array) -> Array:
            if transposed:
                return beta * tables.backward(self.scatter(values))
            return beta * self.average(tables.forward(values))

        return gmres(product, rows, self.tolerance).reshape(flows.shape)

    def level(self, values: Array) -> Array:
        beta = self.tables.beta
        return np.add(values, beta / (1 - beta) * values[:, :1])

    def advance(self, shares: Array) -> Array:
        table = self.scatter(shares).reshape(-1, self.tables.law.shape[0])
        return np.reshape(table @ self.tables.law, shares.shape)

    def distribution(self) -> Array:
        # With F taken less a move to state 0, f = F′f and Σf = 1 read (I − F′) f = e₀.
        tables = self.tables
        first = np.eye(1, tables.space.size)
        try:
            shares = tables.discounted(1.0).beliefs(self.ccp).solve(first, transposed=True)[0]
        except np.linalg.LinAlgError:
            shares = -first
        if not shares.min() > -1e-7 or closed_classes(tables.law, tables.groups) > 1:
            raise InputError(
                "The states have no unique stationary distribution: some never reach the others. "
                "Connect them, or give the Game a `distribution`."
            )
        stationary: Array = shares.clip(0) / shares.clip(0).sum()
        return stationary

    def stage(self, coefficients: Array, values: Array) -> StageGame:
        return ProfileGame(self, coefficients, values)

    def transition(self) -> Any:
        """F(x′ | x) less a move to state 0, (S, S); sparse if the law of motion is."""
        tables, size = self.tables, self.tables.space.size
        if isinstance(tables.matrix, np.ndarray):
            moves = tables.matrix.reshape(tables.groups, tables.profiles, size)
            return (self.joint().mT @ moves).reshape(size, size)
        columns = np.arange(tables.matrix.shape[0], dtype=np.int32).reshape(tables.groups, -1)
        columns = columns.repeat(size // tables.groups, axis=0)
        starts = np.arange(size + 1, dtype=np.int32) * tables.profiles
        entries = (self.joint().mT.ravel(), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(size, tables.matrix.shape[0])) @ tables.matrix


def _by_group(rows: Array, blocks: Array) -> Array:
    """One matrix product for each group: (..., G, p) and (G, p, q) to (..., G, q)."""
    groups, inner, outer = blocks.shape
    flat = rows.reshape(-1, groups, inner)
    result = np.empty((len(flat), groups, outer))
    np.matmul(flat.transpose(1, 0, 2), blocks, out=result.transpose(1, 0, 2))
    return result.reshape(*rows.shape[:-1], outer)
