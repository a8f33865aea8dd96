"""Covariance matrices: the variance of a sum of influences (see `estimators.influence`)."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown

KINDS = ("expected", "outer", "cluster")


def check_kind(kind: str | None, sample: Sample, parameters: int) -> None:
    """Refuse a kind of standard error that does not exist, or that this sample cannot give."""
    if kind == "bootstrap":
        raise InputError("For bootstrap standard errors, call mpec_npl.bootstrap.")
    if kind is not None and kind not in KINDS:
        raise unknown("kind of standard error", kind, KINDS)
    if kind == "cluster" and sample.markets <= parameters:
        raise InputError("Clustering needs more markets than parameters. Use expected or outer.")


def few_markets(sample: Sample) -> list[str]:
    """A warning, if there are too few markets to learn a variance from."""
    text = f"With only {sample.markets} markets, these standard errors tend to be too small."
    return [text] * (sample.markets < 30)


def choice_weights(kind: str, counts: Array, ccp: Array) -> Array:
    """The observed counts for outer products, and otherwise the expected ones: (N, A, S)."""
    return counts if kind == "outer" else counts.sum(axis=1, keepdims=True) * ccp


def covariance(kind: str, influence: Array, weights: Array, sample: Sample) -> Array:
    """(K, K) from an influence table (K, N, A, S)."""
    if kind != "cluster":
        return np.tensordot(influence * weights, influence, axes=([1, 2, 3], [1, 2, 3]))
    totals = np.array(
        [
            np.bincount(
                sample.market,
                sum(
                    own[chosen, sample.state]
                    for own, chosen in zip(table, sample.action, strict=True)
                ),
            )
            for table in influence
        ]
    )
    return np.multiply(totals @ totals.T, sample.markets / (sample.markets - 1))
