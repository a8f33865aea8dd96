"""Kinds of market: the distinct values that the covariates take together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpec_npl.arrays import Array


@dataclass(frozen=True, eq=False)
class Kinds:
    """Each covariate's value in each of M kinds of market, (M,), and their shares of markets."""

    columns: Mapping[str, Array]
    shares: Array

    @staticmethod
    def of(markets: Mapping[str, Array]) -> tuple["Kinds", Array]:
        """The kinds among markets with these covariates, in sorted order, and each market's."""
        table = np.column_stack([np.asarray(values, dtype=float) for values in markets.values()])
        rows, kind, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        columns = dict(zip(markets, rows.T.copy(), strict=True))
        return Kinds(columns, counts / counts.sum()), kind.ravel()

    def __len__(self) -> int:
        return len(self.shares)

    def find(self, markets: Mapping[str, Array]) -> Array:
        """The kind of each market with these covariates, or −1 where it is none of these."""
        both = {name: np.concatenate([own, markets[name]]) for name, own in self.columns.items()}
        merged, kind = Kinds.of(both)
        own = np.full(len(merged), -1)
        own[kind[: len(self)]] = np.arange(len(self))
        return own[kind[len(self) :]]

    def matches(self, other: "Kinds") -> bool:
        """Whether the two hold the same kinds, whatever their shares."""
        return list(self.columns) == list(other.columns) and all(
            np.array_equal(values, other.columns[name]) for name, values in self.columns.items()
        )


#: The markets of a model without covariates.
ONE_KIND = Kinds({}, np.ones(1))
