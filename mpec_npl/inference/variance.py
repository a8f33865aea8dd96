"""Covariance matrices: the variance of a sum of influences (see `estimators.influence`)."""

from dataclasses import dataclass

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.inference import counted
from mpec_npl.likelihood.transitions import arrivals
from mpec_npl.models.arrivals import Counted
from mpec_npl.models.interface import Model

# The kinds that allow for counted transitions, and how each sums the influences.
_COUNTING = {"transitions": "cluster", "transitions-expected": "expected"}
KINDS = ("expected", "outer", "cluster", *_COUNTING)


@dataclass(frozen=True)
class Variance:
    """A kind of standard error on one sample, with the `transitions` that it takes as counted."""

    kind: str
    sample: Sample
    transitions: Counted | None = None
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(kind: str | None, model: Model, sample: Sample) -> "Variance | None":
        """The kind with this name. Refuses one that does not exist, or that cannot be given."""
        if kind is None or kind == "none":
            return None
        if kind == "bootstrap":
            raise InputError("For bootstrap standard errors, call mpec_npl.bootstrap.")
        if kind not in KINDS:
            raise unknown("kind of standard error", kind, KINDS)
        plain, warnings = _COUNTING.get(kind, kind), []
        if plain == "cluster":
            if sample.markets <= len(model.binding.free):
                other = "expected or outer" if kind == plain else "transitions-expected"
                raise InputError(f"Clustering needs more markets than parameters. Use {other}.")
            warnings = few_markets(sample)
        if kind == plain:
            return Variance(kind, sample, None, (*warnings,))
        found = model.counted_transitions(arrivals(sample))
        return Variance(
            kind if found else plain, sample, found, (*warnings, *counted.doubts(found))
        )

    def covariance(self, influence: Array, near: Neighbourhood) -> Array:
        """(K, K) from each observation's influence, (K, n)."""
        moves = np.zeros((len(influence), 0))
        if self.transitions:
            moves = counted.influence_of_moves(self.transitions, influence, near)
        if _COUNTING.get(self.kind, self.kind) != "cluster":
            # No move can be foretold from the choices before it, nor a choice from the moves.
            return np.add(near.moment(influence, influence), moves @ moves.T)
        totals = near.task.likelihood.by_market(influence)
        if self.transitions:
            totals = totals + [np.bincount(self.sample.market, row) for row in moves]
        markets = totals.shape[1]
        clustered: Array = totals @ totals.T * markets / (markets - 1)
        return clustered


def few_markets(sample: Sample) -> list[str]:
    """A warning, if there are too few markets to learn a variance from."""
    text = f"With only {sample.markets} markets, these standard errors tend to be too small."
    return [text] * (sample.markets < 30)
