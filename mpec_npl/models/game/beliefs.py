"""Expectations over a table of action profiles, when everyone plays by P."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.dynamics import Beliefs, StageGame
from mpec_npl.models.game.laws import StationaryLaw
from mpec_npl.models.game.stage import ProfileGame, pieces
from mpec_npl.models.game.valuation import Factors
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
        if not len(self.tables.joint):
            return self.tables.own
        features = self.tables.own.copy()
        features[: len(self.tables.joint)] += self.expect(self.tables.joint)
        return features

    @property
    def final(self) -> Array | float:
        final = self.tables.final
        return 0.0 if final is None else self.expect(final)

    def continuation(self, values: Array) -> Array:
        return self.expect(self.tables.discount(self.tables.forward(values)))

    def continuation_transposed(self, weights: Array) -> Array:
        return self.tables.backward(self.tables.discount(self.expect_transposed(weights)))

    @cached_property
    def factors(self) -> Factors | None:
        """Those of I − βF, or None where it is solved iteratively."""
        return self.tables.law.factor(self, reuse=self._reuse)

    @cached_property
    def _lifetimes(self) -> list["ProfileBeliefs"]:
        """For each player, the beliefs in which F loses the mass of its terminal actions."""
        own = np.eye(len(self.ccp), dtype=bool)[:, :, None, None]
        survival = self.tables.survival
        assert survival is not None
        return [self.tables.beliefs(self.ccp * (survival | ~mine)) for mine in own]

    def prepare(self) -> None:
        if not self.tables.beta:
            return
        for beliefs in [self] if self.tables.survival is None else self._lifetimes:
            if not beliefs._reuse:
                beliefs._reuse = True
                beliefs.factors = beliefs.factors or self.tables.law.factor(beliefs, reuse=True)

    def solve(self, flows: Array, transposed: bool = False) -> Array:
        if self.tables.beta == 0:
            return flows
        if self.tables.survival is None:
            return self.divide(flows, transposed)
        solved = [own.divide(flows[..., i, :], transposed) for i, own in enumerate(self._lifetimes)]
        return np.stack(solved, axis=-2)

    def divide(self, flows: Array, transposed: bool = False) -> Array:
        """`solve` for flows (..., S), with no regard to terminal actions."""
        tables, beta = self.tables, self.tables.beta
        rows = flows.reshape(-1, flows.shape[-1])
        if self.factors:
            return self.factors.solve(rows, transposed).reshape(flows.shape)

        def product(values: Array) -> Array:
            if transposed:
                return beta * tables.backward(self.scatter(values))
            return beta * self.average(tables.forward(values))

        return gmres(product, rows, self.tolerance).reshape(flows.shape)

    def level(self, values: Array) -> Array:
        return self.tables.law.level(values, self.tables.beta)

    def advance(self, shares: Array) -> Array:
        table = self.scatter(shares.reshape(-1, shares.shape[-1]))
        return self.tables.law.advance(table.reshape(len(table), -1)).reshape(shares.shape)

    def distribution(self) -> Array:
        assert isinstance(self.tables.law, StationaryLaw)
        return self.tables.law.distribution(self)

    def stage(self, coefficients: Array, values: Array) -> StageGame:
        return ProfileGame(self, coefficients, values)

    def transition(self) -> Any:
        """F(x′ | x) as the law carries it, (S, S); sparse if the law of motion is."""
        return self.mix(self.tables.law.matrix)

    def mix(self, law: Any) -> Any:
        """Σ_a Q(a | x) law(g, a, ·): (G·J, S) to (S, S)."""
        tables, size = self.tables, self.tables.space.size
        if isinstance(law, np.ndarray):
            moves = law.reshape(tables.groups, tables.profiles, size)
            return (self.joint().mT @ moves).reshape(size, size)
        columns = np.arange(law.shape[0], dtype=np.int32).reshape(tables.groups, -1)
        columns = columns.repeat(size // tables.groups, axis=0)
        starts = np.arange(size + 1, dtype=np.int32) * tables.profiles
        entries = (self.joint().mT.ravel(), columns.ravel(), starts)
        return sparse.csr_array(entries, shape=(size, law.shape[0])) @ law


def _by_group(rows: Array, blocks: Array) -> Array:
    """One matrix product for each group: (..., G, p) and (G, p, q) to (..., G, q)."""
    groups, inner, outer = blocks.shape
    flat = rows.reshape(-1, groups, inner)
    result = np.empty((len(flat), groups, outer))
    np.matmul(flat.transpose(1, 0, 2), blocks, out=result.transpose(1, 0, 2))
    return result.reshape(*rows.shape[:-1], outer)
