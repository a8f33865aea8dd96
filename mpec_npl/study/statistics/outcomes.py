"""Stored fits as arrays, each set against the truth and the best fit of its own sample."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Status
from mpec_npl.study.store.records import Cell, Fits, Method

#: A log-likelihood this close to the best one on its sample has reached it.
REACH = 1e-5
#: A method must converge on this share of its samples to be named the most accurate or the fastest.
RELIABLE = 0.9

_SUCCESSES = [str(status) for status in Status if status.success]


def benchmarked(fits: Fits) -> pd.DataFrame:
    """`fits.frame`, with how each fit stands among those of its sample and its model.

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
        return values.groupby([frame[key] for key in ("cell", "replication", "model")]).transform(
            "max"
        )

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
    """One method's n fits on one cell. `frame` is from `benchmarked`.

    `truth` has the K parameters that the method estimates. `compared` are those that every method
    of the cell estimates and that have a true value: total RMSE is over these.
    """

    cell: Cell
    method: Method
    frame: pd.DataFrame
    truth: dict[str, float]
    compared: tuple[str, ...]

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

    @property
    def model(self) -> str:
        """The fingerprint of the model that it fits; empty for the one that made the samples."""
        return str(self.frame["model"].iloc[0])

    @property
    def recorded(self) -> dict[str, float]:
        """The true value of each parameter and quantity."""
        return self.truth | self.cell.quantities

    def values(self, name: str) -> Array:
        """Estimates of a parameter or a quantity, (n,). A failed fit gives its last iterate."""
        return self[f"theta.{name}" if name in self.truth else f"quantity.{name}"]

    def errors(self, name: str) -> Array:
        """Those less the truth, (n,)."""
        return self.values(name) - (
            self.truth[name] if name in self.truth else self[f"truth.{name}"]
        )

    @cached_property
    def distances(self) -> Array:
        """Euclidean distances from the truth, (n,). Their root mean square is the total RMSE."""
        errors = [self.errors(name) for name in self.compared] or [np.full(len(self), np.nan)]
        return distance(np.column_stack(errors))

    @cached_property
    def estimated(self) -> NDArray[np.bool_]:
        """Which fits have a finite estimate, (n,)."""
        return np.isfinite(distance(np.column_stack([self.values(name) for name in self.truth])))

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

    def paths(self, names: Sequence[str]) -> Array:
        """These parameters' errors after each iteration, (fits with a trace, iterations, names).

        A fit that has stopped, or has broken down, keeps its last finite value.
        """
        traces = [trace for trace in self.frame["trace"] if len(trace)]
        paths = np.full((len(traces), max(map(len, traces), default=0), len(self.truth)), np.nan)
        for path, trace in zip(paths, traces, strict=True):
            path[: len(trace)] = trace
        finite = np.isfinite(distance(paths))
        last = np.maximum.accumulate(finite * np.arange(paths.shape[1]), axis=1)
        carried = np.take_along_axis(paths, last[:, :, None], axis=1)
        carried = carried[finite[:, 0]] if traces else carried
        return np.asarray(self.columns(carried, names) - [self.truth[name] for name in names])

    def columns(self, thetas: Array, names: Sequence[str]) -> Array:
        """These parameters, from an array (..., K)."""
        return thetas[..., [list(self.truth).index(name) for name in names]]


def distance(errors: Array) -> Array:
    """The Euclidean norm over the last axis; infinite if it is beyond a float."""
    with np.errstate(over="ignore"):
        return np.asarray(np.hypot.reduce(errors, axis=-1, initial=0.0))
