"""Kinds of market: the distinct values that the covariates take together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array


@dataclass(frozen=True, eq=False)
class Kinds:
    """Each covariate's value in each of M kinds of market, (M,), and the kind of each market."""

    columns: Mapping[str, Array]
    markets: Array

    @staticmethod
    def of(markets: Mapping[str, Array]) -> "Kinds":
        """The kinds among markets with these covariates, in sorted order."""
        table = np.column_stack([np.asarray(values, dtype=float) for values in markets.values()])
        rows, kind = np.unique(table, axis=0, return_inverse=True)
        return Kinds(dict(zip(markets, rows.T.copy(), strict=True)), kind.ravel())

    @cached_property
    def shares(self) -> Array:
        """Each kind's share of the markets, (M,)."""
        return np.bincount(self.markets) / len(self.markets)

    def __len__(self) -> int:
        return len(self.shares)

    def find(self, markets: Mapping[str, Array]) -> Array:
        """The kind of each market with these covariates, or −1 where it is none of these."""
        both = Kinds.of({k: np.concatenate([own, markets[k]]) for k, own in self.columns.items()})
        own = np.full(len(both), -1)
        own[both.markets[: len(self)]] = np.arange(len(self))
        return own[both.markets[len(self) :]]

    def matches(self, other: "Kinds") -> bool:
        """Whether the two hold the same kinds, whatever their shares."""
        return list(self.columns) == list(other.columns) and all(
            np.array_equal(values, other.columns[name]) for name, values in self.columns.items()
        )


#: The markets of a model without covariates.
ONE_KIND = Kinds({}, np.zeros(1, dtype=int))
