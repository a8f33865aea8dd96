"""Runtimes as tables and findings."""

import math
from collections.abc import Iterator

from mpec_npl.report.findings import Finding, failures, unfinished
from mpec_npl.report.wording import duration, listed
from mpec_npl.study.statistics.runtimes import PROGRAM, Runtime, Sweep, growth, runtimes, sweeps
from mpec_npl.study.statistics.summary import Summary
from mpec_npl.tables import Cell, Number, Table

_WORSE = "†"
# What fits across a page.
_COLUMNS = 6
_TIMES = "Median time of the solve, ± half the distance between its quartiles."
_MARKED = f"{_WORSE} marks a time that bought a worse answer than another method with that target."


class Runtimes:
    """A study's or a benchmark's times."""

    def __init__(self, summary: Summary) -> None:
        self.summary, self.fits = summary, summary.fits
        self.times, self.sweeps = runtimes(summary), sweeps(summary.fits)
        self.labels = [method.label for method in summary.fits.methods]

    def by_size(self) -> list[Table]:
        """Methods by size for each sweep. A benchmark's other cells follow, side by side."""
        tables = [table for sweep in self.sweeps for table in self._along(sweep)]
        swept = {at for sweep in self.sweeps for at in sweep.cells}
        rest = {at: cell.label for at, cell in enumerate(self.fits.cells) if at not in swept}
        return [*tables, *self._grid(rest if self.fits.timed else {}, "Time by cell", {})]

    def breakdown(self, at: int) -> Table:
        """Where each method's time and memory went in one cell."""
        rows: list[list[Cell]] = []
        for label, one in self._in(at).items():
            apart = map(duration, (one.scoring_seconds, one.total_seconds))
            counts = one.iterations, one.evaluations, one.factorisations
            rows.append([
                label, duration(one.setup_seconds), _entry(one), *apart,
                Number(one.peak_gb, "{:.2f}"), *(Number(count, "{:,.0f}") for count in counts),
            ])  # fmt: skip
        header = ["method", "set-up", "solve", "scoring", "in all", "peak GB", "iterations"]
        note = (
            "Set-up builds the model and the method's program, once for any number of samples. "
            "Scoring checks the fit, and computes its likelihood and standard errors. Memory is "
            "the whole process's. Evaluations of Ψ and LU factorisations are those of the solve, "
            "without IPOPT's own factorisations."
        )
        title = f"Cost of a fit ({self.fits.cells[at].label})"
        return Table([*header, "evaluations", "LUs"], rows, title, [note])

    def programs(self) -> Table | None:
        """The size of each MPEC route's program, and its solver."""
        rows: list[list[Cell]] = [
            [
                self.fits.cells[at].label,
                label,
                *(Number(one.program.get(key, math.nan), "{:,}") for key in PROGRAM[:-1]),
                str(one.program.get(PROGRAM[-1], "–")),
            ]
            for (at, label), one in self.times.items()
            if one.program
        ]
        header = ["cell", "method", "variables", "constraints", "Jacobian", "Hessian", "IPOPT"]
        note = "The Jacobian and one triangle of the Hessian are counted by their nonzeros."
        return Table(header, rows, "MPEC's programs", [note], labels=2) if rows else None

    def findings(self) -> list[Finding]:
        """Which method is fastest, whether the answers agree, and which fails where."""
        found = {"Unfinished": unfinished(self.summary)}
        if self.times:
            found |= {"Speed": self._speed(), "Answers": self._agreement()}
            found |= {"Failures": failures(self.summary)}
        told = (Finding(topic, list(sentences)) for topic, sentences in found.items())
        return [finding for finding in told if finding.sentences]

    def _in(self, at: int) -> dict[str, Runtime]:
        return {label: self.times[at, label] for label in self.labels if (at, label) in self.times}

    def _along(self, sweep: Sweep) -> Iterator[Table]:
        names = {at: f"{self.fits.cells[at].varying[sweep.name]}" for at in sweep.cells}
        if sweep.unit != sweep.name:
            names = {
                at: f"{names[at]} ({x:,} states)" for at, x in zip(names, sweep.sizes, strict=True)
            }
        slopes = {label: growth(sweep, label, self.times)[2] for label in self.labels}
        title = f"Time by {sweep.name}" + f" ({sweep.title})" * bool(sweep.title)
        note = f"The slope is b in time = a · {sweep.unit}^b, over the successful, unmarked cells."
        return self._grid(names, title, slopes, note)

    def _grid(
        self, names: dict[int, str], title: str, slopes: dict[str, float], *notes: str
    ) -> Iterator[Table]:
        for start in range(0, len(names), _COLUMNS):
            cells = list(names)[start : start + _COLUMNS]
            rows: list[list[Cell]] = []
            for label in self.labels:
                if any((at, label) in self.fits.planned for at in cells):
                    slope = [Number(slopes[label], "{:z.2f}")] if slopes else []
                    rows.append(
                        [label, *(_entry(self.times.get((at, label))) for at in cells), *slope]
                    )
            marked = any(_WORSE in str(cell) for row in rows for cell in row[1:])
            header = ["method", *map(names.__getitem__, cells), *["slope"] * bool(slopes)]
            yield Table(header, rows, title, [_TIMES, *notes, *[_MARKED] * marked])

    def _speed(self) -> Iterator[str]:
        largest = [sweep.cells[-1] for sweep in self.sweeps] or list(range(len(self.fits.cells)))
        for at in list(dict.fromkeys(largest))[-3:]:
            sound = {
                k: one.seconds for k, one in self._in(at).items() if one.success and not one.worse
            }
            ordered = sorted(sound, key=sound.__getitem__)
            if len(ordered) > 1:
                first, last = ordered[0], ordered[-1]
                yield (
                    f"At {self.fits.cells[at].label}, {first} solves fastest "
                    f"({duration(sound[first])}), and {last} takes "
                    f"{sound[last] / max(sound[first], 1e-9):,.1f} times as long."
                )

    def _agreement(self) -> Iterator[str]:
        solved = self.summary.frame.query("status == 'converged'")
        for kind, target in (("mle", "the MLE"), ("npl", "the NPL fixed point")):
            labels = [method.label for method in self.fits.methods if method.kind == kind]
            rivals = solved[solved["method"].isin(labels)].duplicated(
                ["cell", "replication", "model"]
            )
            worse = [
                f"{label} ({self.fits.cells[at].label})"
                for (at, label), one in self.times.items()
                if one.worse and label in labels
            ]
            if worse:
                yield f"These seek {target}, but converged to a worse answer: {listed(worse)}."
            elif rivals.any():
                yield f"The methods that seek {target} reached one answer wherever they converged."


def _entry(one: Runtime | None) -> str:
    if one is None or not one.success:
        return one.status if one else "–"
    spread = (one.seconds_high - one.seconds_low) / (2 * one.seconds or 1)
    return duration(one.seconds) + f" ±{spread:.0%}" * (one.timings > 1) + f" {_WORSE}" * one.worse
