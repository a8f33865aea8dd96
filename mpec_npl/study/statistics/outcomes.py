"""Stored fits as arrays, each set against the truth and the best fit of its own sample."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Status
from mpec_npl.study.store.reader import Cell, Fits, Method

#: A log-likelihood this close to the best one on its sample has reached it.
REACH = 1e-5
#: A method must converge on this share of its samples to be named the most accurate or the fastest.
RELIABLE = 0.9

_SUCCESSES = [str(status) for status in Status if status.success]


def benchmarked(fits: Fits) -> pd.DataFrame:
    """`fits.frame`, with how each fit stands among those of its sample.

    converged       the status is `converged`, or `completed` for a fixed number of steps
    loglik_gap      the best converged MLE's `loglik` less the fit's own
    reaches_mle     1 or 0; NaN on a sample where no method sought the MLE
    reaches_npl     1 or 0; NaN for a method that does not seek the NPL fixed point
    sample_radius   the spectral radius at the sample's best NPL fixed point, if recorded
    """
    frame = fits.frame
    kind = frame["method"].map({method.label: method.kind for method in fits.methods})
    solved, converged = frame["status"] == str(Status.CONVERGED), frame["status"].isin(_SUCCESSES)

    def best(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.groupby([frame["cell"], frame["replication"]]).transform("max")

    gap = best(frame["loglik"].where(solved & (kind == "mle"))) - frame["loglik"]
    fixed_point = frame["pseudo_loglik"].where(solved & (kind == "npl"))
    # Unlike the likelihood at its maximum, the pseudo-likelihood moves in step with an error in P.
    blur = best(frame["residual"] * fixed_point.abs()).fillna(0)
    at_best = best(fixed_point) - fixed_point <= REACH + blur
    sought = best((kind == "mle").astype(float)) > 0
    return frame.assign(
        converged=converged,
        loglik_gap=gap,
        reaches_mle=(converged & (gap <= REACH)).astype(float).where(sought),
        reaches_npl=at_best.astype(float).where(kind == "npl"),
        sample_radius=best(frame["radius"].where(at_best)),
    )


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One method's n fits on one cell, which has K parameters. `frame` is from `benchmarked`."""

    cell: Cell
    method: Method
    frame: pd.DataFrame

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> Array:
        return np.asarray(self.frame[column], dtype=float)

    @property
    def label(self) -> str:
        """The method's label."""
        return self.method.label

    @cached_property
    def replications(self) -> Array:
        """The samples' numbers, (n,)."""
        return self["replication"]

    @cached_property
    def truth(self) -> Array:
        """The true θ, (K,)."""
        return np.array(list(self.cell.truth.values()), dtype=float)

    @cached_property
    def errors(self) -> Array:
        """Estimates less the truth, (n, K). A failed fit gives its last iterate, if it has one."""
        return np.asarray(
            np.column_stack([self[f"theta.{name}"] for name in self.cell.truth]) - self.truth
        )

    @cached_property
    def distances(self) -> Array:
        """Euclidean distances from the truth, (n,). Their root mean square is the total RMSE."""
        return distance(self.errors)

    @cached_property
    def estimated(self) -> NDArray[np.bool_]:
        """Which fits have a finite estimate, (n,)."""
        return np.isfinite(self.distances)

    @cached_property
    def converged(self) -> NDArray[np.bool_]:
        """Which fits succeeded, (n,)."""
        return self.frame["converged"].to_numpy(dtype=bool)

    @property
    def reliable(self) -> bool:
        """Whether the method converged often enough to be ranked."""
        return bool(self.converged.mean() >= RELIABLE)

    @cached_property
    def failures(self) -> Counter[str]:
        """How many fits ended with each status of failure."""
        return Counter(self.frame["status"][~self.converged])

    def shared(self, other: "Outcomes") -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The positions, here and in `other`, of the samples that both methods ran on."""
        _, here, there = np.intersect1d(
            self.replications, other.replications, assume_unique=True, return_indices=True
        )
        return here, there

    def paths(self) -> Array:
        """The errors after each iteration, (fits with a trace, iterations, K).

        A fit that has stopped, or has broken down, keeps its last finite value.
        """
        traces = [trace for trace in self.frame["trace"] if len(trace)]
        paths = np.full((len(traces), max(map(len, traces), default=0), len(self.truth)), np.nan)
        for path, trace in zip(paths, traces, strict=True):
            path[: len(trace)] = trace - self.truth
        finite = np.isfinite(distance(paths))
        last = np.maximum.accumulate(finite * np.arange(paths.shape[1]), axis=1)
        carried = np.take_along_axis(paths, last[:, :, None], axis=1)
        return carried[finite[:, 0]] if traces else carried


def distance(errors: Array) -> Array:
    """The Euclidean norm over the last axis; infinite if it is beyond a float."""
    with np.errstate(over="ignore"):
        return np.asarray(np.hypot.reduce(errors, axis=-1, initial=0.0))
