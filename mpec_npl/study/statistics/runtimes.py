"""What each method costs in each cell, and how that grows with the size of the problem."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.study.statistics.outcomes import RELIABLE, Outcomes
from mpec_npl.study.statistics.summary import Summary
from mpec_npl.study.store.records import UNFINISHED, Cell, Fits

#: What an MPEC route says of its program and its solver.
PROGRAM = ("variables", "constraints", "jacobian_nonzeros", "hessian_nonzeros", "ipopt_version")


@dataclass(frozen=True)
class Runtime:
    """One method on one cell. Figures are medians over the fits that ran to their end.

    Attributes:
        status: The usual one if the method is reliable, and otherwise its commonest failure.
        worse: Whether over a tenth of its converged fits fall short of another method's with the
            same target.
        timings: The solves behind `seconds` and its two quartiles.
        setup_seconds: Building the model, and the method's own one-off work, at their longest.
        total_seconds: Set-up, solve and scoring.
    """

    status: str
    success: bool
    worse: bool
    timings: int
    seconds: float
    seconds_low: float
    seconds_high: float
    setup_seconds: float
    scoring_seconds: float
    total_seconds: float
    peak_gb: float
    iterations: float
    evaluations: float
    factorisations: float
    loglik_gap: float
    program: dict[str, Any]
    message: str


class Sweep(NamedTuple):
    """Cells that differ in one size alone: `name` varies, and `sizes` measure it in `unit`.

    `cells` are positions in the grid, by rising size. `title` says what is held.
    """

    name: str
    unit: str
    title: str
    cells: list[int]
    sizes: list[int]


def runtimes(summary: Summary) -> dict[tuple[int, str], Runtime]:
    """By the cell's position and the method's label."""
    return {
        (cell.number - 1, one.label): runtime(one)
        for cell in summary.cells
        for one in cell.outcomes
    }


def sweeps(fits: Fits) -> list[Sweep]:
    """The grid's lines along markets, periods, or an argument that changes the states."""
    return [sweep for name in fits.cells[0].varying for sweep in _sweeps_along(name, fits.cells)]


def growth(
    sweep: Sweep, label: str, times: dict[tuple[int, str], Runtime], figure: str = "seconds"
) -> tuple[Array, Array, float]:
    """A method's sizes and figures, and the b of figure = a · sizeᵇ by least squares in logs.

    Only cells in which it succeeded, and reached no worse answer, count.
    """
    found = ((x, times.get((at, label))) for x, at in zip(sweep.sizes, sweep.cells, strict=True))
    points = [
        (x, getattr(one, figure)) for x, one in found if one and one.success and not one.worse
    ]
    x, y = np.reshape([point for point in points if point[1] > 0], (-1, 2)).T
    return x, y, float(np.polyfit(np.log(x), np.log(y), 1)[0]) if len({*x}) > 1 else math.nan


def _sweeps_along(name: str, cells: Sequence[Cell]) -> Iterator[Sweep]:
    unit = name if name in ("markets", "periods") else "states"
    lines: dict[str, list[int]] = {}
    for at, cell in enumerate(cells):
        held = ", ".join(f"{key}={value}" for key, value in cell.varying.items() if key != name)
        lines.setdefault(held, []).append(at)
    for held, line in lines.items():
        sizes = {at: size for at in line if (size := getattr(cells[at], unit))}
        if len({*sizes.values()}) > 1:
            yield Sweep(
                name, unit, held, sorted(sizes, key=sizes.__getitem__), sorted(sizes.values())
            )


def runtime(one: Outcomes) -> Runtime:
    """One method's cost in one cell."""
    frame = one.frame
    usual = frame[one.converged if one.reliable else ~one.converged]
    status = str(usual["status"].mode().iloc[0])
    ended = frame[~frame["status"].isin(UNFINISHED)]
    pairs = zip(ended["repeats"], ended["seconds"], strict=True)
    seconds: list[float] = [time for repeats, once in pairs for time in repeats or [once]]
    low, middle, high = np.quantile(seconds or [math.nan], [0.25, 0.5, 0.75]).tolist()

    def median(column: str) -> float:
        return float(ended[column].dropna().median())

    setup = float((ended["setup_seconds"] + ended["model_seconds"].fillna(0)).max())
    solved = frame[frame["status"] == "converged"]
    short = 0 if one.method.kind == "other" else (solved[f"reaches_{one.method.kind}"] == 0).sum()
    details: dict[str, Any] = next((details for details in ended["details"] if details), {})
    return Runtime(
        status=status,
        success=one.reliable,
        worse=bool(short > (1 - RELIABLE) * len(solved)),
        timings=len(seconds),
        seconds=middle,
        seconds_low=low,
        seconds_high=high,
        setup_seconds=setup,
        scoring_seconds=median("scoring_seconds"),
        total_seconds=setup + middle + median("scoring_seconds"),
        peak_gb=median("peak_gb"),
        iterations=median("iterations"),
        evaluations=median("evaluations"),
        factorisations=median("factorisations"),
        loglik_gap=median("loglik_gap"),
        program={key: details[key] for key in PROGRAM if key in details},
        message=str(usual["message"][usual["status"] == status].iloc[0]),
    )
