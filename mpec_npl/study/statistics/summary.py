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
from mpec_npl.study.store.reader import Cell, Fits


@dataclass(frozen=True)
class Accuracy:
    """One parameter's estimates over a set of samples, n of which gave one."""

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
class MethodSummary:
    """One method on one cell. Accuracy is by parameter, over three sets of samples."""

    outcomes: Outcomes
    performance: Performance
    stability: Stability
    overall: dict[str, Accuracy]
    converged: dict[str, Accuracy]
    stable: dict[str, Accuracy]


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
    def fixed_points(self) -> tuple[Array, Array]:
        """The radius (n,) and the errors (n, K) of each sample's best NPL fixed point."""
        found: dict[float, tuple[float, Array]] = {}
        for one in self.outcomes:
            radius = one["sample_radius"]
            for i in np.flatnonzero((one["reaches_npl"] == 1) & np.isfinite(radius)):
                found.setdefault(one.replications[i], (radius[i], one.errors[i]))
        radii = np.array([radius for radius, _ in found.values()])
        errors = np.array([error for _, error in found.values()])
        return radii, errors.reshape(len(radii), len(self.cell.truth))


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
        outcomes = [Outcomes(cell, method, groups[k, method.label]) for method in ran]
        if outcomes:
            methods = {one.label: _method(one) for one in outcomes}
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


def _method(one: Outcomes) -> MethodSummary:
    def known(column: str) -> Array:
        return one[column][np.isfinite(one[column])]

    performance = Performance(
        fits=len(one),
        no_estimate=int((~one.estimated).sum()),
        convergence=moments.share(one.converged),
        total_rmse=moments.rms(one.distances[one.estimated]),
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
    return MethodSummary(one, performance, stability, *(_accuracy(one, s) for s in subsets))


def _accuracy(one: Outcomes, samples: NDArray[np.bool_]) -> dict[str, Accuracy]:
    table = {}
    for k, (name, truth) in enumerate(one.cell.truth.items()):
        errors, se = one.errors[samples & one.estimated, k], one[f"se.{name}"][samples]
        # A fit without an interval does not cover: leaving it out would flatter the method.
        covered = np.abs(one.errors[samples, k]) / moments.Z95 <= se
        bias = moments.mean(errors)
        table[name] = Accuracy(
            n=len(errors),
            mean=Statistic(truth + bias.value, bias.mcse),
            bias=bias,
            sd=moments.sd(errors),
            rmse=moments.rms(errors),
            median_error=moments.median(errors),
            coverage=moments.share(covered) if np.isfinite(se).any() else Statistic(),
        )
    return table
