"""Covariance matrices: the variance of a sum of influences (see `estimators.influence`)."""

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimators.influence import Neighbourhood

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


def covariance(kind: str, influence: Array, near: Neighbourhood) -> Array:
    """(K, K) from each observation's influence, (K, n)."""
    if kind != "cluster":
        return near.moment(influence, influence)
    totals = near.task.likelihood.by_market(influence)
    markets = totals.shape[1]
    clustered: Array = totals @ totals.T * markets / (markets - 1)
    return clustered
