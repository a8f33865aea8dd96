"""Which method wins a cell. Two methods are only ever compared on the samples that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.moments import Statistic
from mpec_npl.study.statistics.outcomes import Outcomes

#: A method with less than this share of another's samples has far fewer.
COMPARABLE = 0.9
# RMSEs this close in ratio differ by the solvers' tolerances, however small their paired error.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Pair:
    """One method less another, over the n samples on which both have an estimate."""

    n: int
    rmse_difference: Statistic
    rmse_ratio: Statistic
    loglik_difference: Statistic
    seconds_difference: Statistic

    @property
    def tied(self) -> bool:
        """Whether a 5% t-test cannot tell the two RMSEs apart.

        The test is of the log ratio. One wild estimate inflates the difference and its error
        alike, so a test of the difference would call a thousandfold RMSE a tie.
        """
        from scipy.special import stdtrit

        ratio, error = self.rmse_ratio
        if not 0 < ratio < math.inf:
            return False
        margin = float(stdtrit(self.n - 1, 0.975)) * error / ratio if self.n > 1 else math.inf
        return abs(math.log(ratio)) <= max(margin, _NEGLIGIBLE)


def pair(a: Outcomes, b: Outcomes) -> Pair:
    """`a` against `b`, in total RMSE, mean time and, if they fit one model, log-likelihood."""
    here, there = a.shared(b)
    both = a.estimated[here] & b.estimated[there]
    here, there = here[both], there[both]

    def difference(column: str) -> Statistic:
        values = a[column][here] - b[column][there]
        return moments.mean(values[np.isfinite(values)])

    contrast = Statistic(), Statistic()
    if a.compared:
        contrast = moments.rms_contrast(a.distances[here], b.distances[there])
    loglik = difference("loglik") if a.model == b.model else Statistic()
    return Pair(len(here), *contrast, loglik, difference("seconds"))


@dataclass(frozen=True)
class Ranking:
    """A cell's winners, among its reliable methods. If it has none, nothing wins.

    Attributes:
        accurate: The method of lowest total RMSE, then those within Monte Carlo error of it.
        flattered: Unreliable methods whose RMSE is as low or lower, failed fits included.
        fastest: The method of lowest median time; `fastest_accurate`, that among `accurate`.
        pairs: Every other method against the first of `accurate`.
    """

    accurate: tuple[Outcomes, ...]
    flattered: tuple[Outcomes, ...]
    fastest: Outcomes | None
    fastest_accurate: Outcomes | None
    pairs: dict[Outcomes, Pair]


def rank(methods: Sequence[Outcomes]) -> Ranking:
    """Rank the methods of one cell."""
    reliable = [one for one in methods if one.reliable]
    leader = _winner([one for one in reliable if one.compared], _more_accurate)
    if leader is None:
        return Ranking((), (), _winner(reliable, _faster), None, {})
    pairs = {one: pair(one, leader) for one in methods if one is not leader}
    level = [one for one, versus in pairs.items() if versus.tied or versus.rmse_ratio.value < 1]
    accurate = (leader, *(one for one in level if one.reliable))
    flattered = tuple(one for one in level if not one.reliable)
    fastest = _winner(reliable, _faster), _winner(accurate, _faster)
    return Ranking(accurate, flattered, *fastest, pairs)


def _winner(
    methods: Sequence[Outcomes], beats: Callable[[Outcomes, Outcomes], bool]
) -> Outcomes | None:
    winner = None
    for one in sorted(methods, key=len, reverse=True):
        if winner is None or beats(one, winner):
            winner = one
    return winner


def _more_accurate(a: Outcomes, b: Outcomes) -> bool:
    # On far fewer samples, a lead must be clear of Monte Carlo error to count.
    versus = pair(a, b)
    ahead = versus.rmse_ratio.value < 1 - 1e-6
    return ahead and (len(a) >= COMPARABLE * len(b) or not versus.tied)


def _faster(a: Outcomes, b: Outcomes) -> bool:
    here, there = a.shared(b)
    x, y = a["seconds"][here], b["seconds"][there]
    both = np.isfinite(x + y)
    return moments.median(x[both]).value < moments.median(y[both]).value
