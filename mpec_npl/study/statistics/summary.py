"""A study's statistics, by cell, method and parameter. docs/reports.md defines each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpec_npl.arrays import Array
from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.moments import Statistic
from mpec_npl.study.statistics.outcomes import Outcomes, benchmarked
from mpec_npl.study.statistics.ranking import Ranking, rank
from mpec_npl.study.store.records import Cell, Fits


@dataclass(frozen=True)
class Accuracy:
    """One parameter's or quantity's estimates over a set of samples, n of which gave one."""

    n: int
    mean: Statistic
    bias: Statistic
    sd: Statistic
    rmse: Statistic
    median_error: Statistic
    coverage: Statistic


@dataclass(frozen=True)
class Performance:
    """One method on one cell, over all of its fits."""

    fits: int
    no_estimate: int
    convergence: Statistic
    total_rmse: Statistic
    reaches_npl: Statistic
    reaches_mle: Statistic
    loglik: Statistic
    gap_n: int
    loglik_gap: Statistic
    median_loglik_gap: Statistic
    iterations: Statistic
    seconds: Statistic
    median_seconds: Statistic
    setup_seconds: float


@dataclass(frozen=True)
class Stability:
    """Shares of one method's samples, by the spectral radius ρ at the best NPL fixed point."""

    stable: Statistic
    unstable: Statistic
    stable_and_converged: Statistic
    unstable_and_converged: Statistic


@dataclass(frozen=True)
class Rejections:
    """The shares of n p-values that lie below 1%, 5% and 10%."""

    n: int
    rejects_1: Statistic
    rejects_5: Statistic
    rejects_10: Statistic


@dataclass(frozen=True)
class MethodSummary:
    """One method on one cell. Accuracy is by parameter and quantity, over three sets of samples."""

    outcomes: Outcomes
    performance: Performance
    stability: Stability
    overall: dict[str, Accuracy]
    converged: dict[str, Accuracy]
    stable: dict[str, Accuracy]
    tests: dict[str, Rejections]


@dataclass(frozen=True)
class CellSummary:
    """The methods that have fits on a cell, by label. `number` is its place in the grid, from 1."""

    number: int
    cell: Cell
    methods: dict[str, MethodSummary]
    ranking: Ranking

    @property
    def outcomes(self) -> list[Outcomes]:
        """Each method's fits."""
        return [method.outcomes for method in self.methods.values()]

    @cached_property
    def truth(self) -> dict[str, float]:
        """The true value of every parameter that some method estimates, and of each quantity."""
        return {k: v for one in self.outcomes for k, v in one.truth.items()} | self.cell.quantities

    @property
    def compared(self) -> tuple[str, ...]:
        """The parameters of the total RMSE."""
        return self.outcomes[0].compared

    @cached_property
    def fixed_points(self) -> pd.DataFrame:
        """The fit at each sample's best NPL fixed point, where its radius is known.

        They are of one model, the first that has any.
        """
        frame = pd.concat([one.frame for one in self.outcomes])
        found = frame[(frame["reaches_npl"] == 1) & frame["sample_radius"].notna()]
        return found[found["model"].isin(found["model"].iloc[:1])].drop_duplicates("replication")


@dataclass(frozen=True)
class Summary:
    """The cells that have fits so far. `frame` holds every fit, as `benchmarked` gives them."""

    fits: Fits
    frame: pd.DataFrame
    cells: tuple[CellSummary, ...]


def summarise(fits: Fits) -> Summary:
    """Every statistic of a study, finished or not."""
    frame = benchmarked(fits)
    groups = dict(iter(frame.groupby(["cell", "method"], sort=False)))
    cells = []
    for k, cell in enumerate(fits.cells):
        ran = [method for method in fits.methods if (k, method.label) in groups]
        planned = (m.label for m in fits.methods if (k, m.label) in fits.estimands)
        truths = {label: fits.estimands[k, label].truth for label in planned}
        compared = tuple(
            name
            for name, value in next(iter(truths.values()), {}).items()
            if np.isfinite(value) and all(name in truth for truth in truths.values())
        )
        outcomes = [Outcomes(cell, m, groups[k, m.label], truths[m.label], compared) for m in ran]
        if outcomes:
            methods = {one.label: _method(one, fits.tests) for one in outcomes}
            cells.append(CellSummary(k + 1, cell, methods, rank(outcomes)))
    return Summary(fits, frame, tuple(cells))


def flatten(record: Any, prefix: str = "") -> dict[str, float]:
    """A dataclass of statistics as numbers by name. The error of NAME is NAME_mcse."""
    flat = {}
    for name, value in vars(record).items():
        if isinstance(value, Statistic):
            flat[prefix + name], flat[f"{prefix}{name}_mcse"] = value
        else:
            flat[prefix + name] = value
    return flat


def _method(one: Outcomes, tests: tuple[str, ...]) -> MethodSummary:
    def known(column: str) -> Array:
        return one[column][np.isfinite(one[column])]

    performance = Performance(
        fits=len(one),
        no_estimate=int((~one.estimated).sum()),
        convergence=moments.share(one.converged),
        total_rmse=moments.rms(one.distances[one.estimated & np.isfinite(one.distances)]),
        reaches_npl=moments.share(known("reaches_npl")),
        reaches_mle=moments.share(known("reaches_mle")),
        loglik=moments.mean(known("loglik")),
        gap_n=len(known("loglik_gap")),
        loglik_gap=moments.mean(known("loglik_gap")),
        median_loglik_gap=moments.median(known("loglik_gap")),
        iterations=moments.mean(one["iterations"][one.estimated]),
        seconds=moments.mean(known("seconds")),
        median_seconds=moments.median(known("seconds")),
        setup_seconds=float(max(known("setup_seconds"), default=np.nan)),
    )
    stable, unstable = one["sample_radius"] < 1, one["sample_radius"] >= 1
    events = stable, unstable, stable & one.converged, unstable & one.converged
    recorded = len(known("sample_radius")) > 0
    stability = Stability(*(moments.share(e) if recorded else Statistic() for e in events))
    subsets = np.ones(len(one), dtype=bool), one.converged, stable
    overall, converged, among_stable = (_accuracy(one, samples) for samples in subsets)
    rejections = {}
    for label in tests:
        p = known(f"p_value.{label}")
        rejections[label] = Rejections(len(p), *(moments.share(p < x) for x in (0.01, 0.05, 0.1)))
    return MethodSummary(one, performance, stability, overall, converged, among_stable, rejections)


def _accuracy(one: Outcomes, samples: NDArray[np.bool_]) -> dict[str, Accuracy]:
    table = {}
    for name in one.recorded:
        values, errors, se = one.values(name), one.errors(name), one[f"se.{name}"][samples]
        # A fit without an interval does not cover: leaving it out would flatter the method.
        covered = np.abs(errors[samples]) / moments.Z95 <= se
        kept = samples & one.estimated & np.isfinite(values)
        values, errors = values[kept], errors[kept & np.isfinite(errors)]
        table[name] = Accuracy(
            n=len(values),
            mean=moments.mean(values),
            bias=moments.mean(errors),
            sd=moments.sd(errors if len(errors) else values),
            rmse=moments.rms(errors),
            median_error=moments.median(errors),
            coverage=moments.share(covered)
            if len(errors) and np.isfinite(se).any()
            else Statistic(),
        )
    return table
