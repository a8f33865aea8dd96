"""A study as CSV files and as JSON, for further work."""

import math
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from mpec_npl.storage import replacing
from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.outcomes import Outcomes
from mpec_npl.study.statistics.ranking import pair
from mpec_npl.study.statistics.runtimes import PROGRAM, runtime
from mpec_npl.study.statistics.summary import CellSummary, MethodSummary, Summary, flatten
from mpec_npl.study.store.records import Cell
from mpec_npl.tables import escape_spreadsheet, printable

Row = dict[str, Any]

_FIT = ("replication", "method", "status", "loglik", "pseudo_loglik", "residual", "iterations")
_TEXT = (
    "cell",
    "method",
    "versus",
    "parameter",
    "status",
    "message",
    "file",
    "test",
    "ipopt_version",
)


def write_csv_files(summary: Summary, folder: Path) -> None:
    """fits.csv at full precision, and tables of statistics to six digits, errors to three."""
    _write(_fits(summary), folder / "fits.csv", None)
    tables = {"summary": _statistics, "paired": _pairs, "iterations": _iterations}
    tables = {"times": time_records} | ({} if summary.fits.timed else tables)
    if summary.fits.tests:
        tables["tests"] = _tests
    for name, rows in tables.items():
        frame = pd.DataFrame([row for cell in summary.cells for row in rows(summary, cell)])
        if frame.empty:
            frame = pd.DataFrame(columns=["cell", "method"])
        for column in frame.filter(regex="_mcse$", axis=1).select_dtypes(float):
            frame[column] = frame[column].map(lambda error: float(f"{error:.3g}"))
        _write(frame, folder / f"{name}.csv", "%.6g")


def cell_record(summary: CellSummary) -> Row:
    """A cell as JSON nests it, under the names of summary.csv's columns."""
    cell, ranking = summary.cell, summary.ranking

    def method(one: MethodSummary) -> Row:
        return {
            "method": one.outcomes.label,
            **flatten(one.performance),
            "failures": one.outcomes.failures,
            "parameters": {name: _parameter(one, name) for name in one.outcomes.truth},
            "quantities": {label: _parameter(one, label) for label in cell.quantities},
            "tests": {label: flatten(found) for label, found in one.tests.items()},
        }

    return {
        "cell": cell.label,
        "arguments": cell.arguments,
        "markets": cell.markets,
        "periods": cell.periods,
        "most_accurate": [one.label for one in ranking.accurate],
        "fastest": None if ranking.fastest is None else ranking.fastest.label,
        "methods": [method(one) for one in summary.methods.values()],
    }


def _parameter(one: MethodSummary, name: str) -> Row:
    truth = {"truth": one.outcomes.recorded[name]}
    return truth | flatten(one.overall[name]) | flatten(one.converged[name], "converged_")


def _where(summary: Summary, cell: Cell) -> Row:
    varying = dict.fromkeys(name for one in summary.fits.cells for name in one.varying)
    names = [name for name in varying if name not in ("markets", "periods")]
    arguments = {f"argument.{name}": _safe(cell.varying.get(name)) for name in names}
    return {"cell": cell.label, **arguments, "markets": cell.markets, "periods": cell.periods}


def _fits(summary: Summary) -> pd.DataFrame:
    frame = summary.frame
    cells = pd.DataFrame([_where(summary, cell) for cell in summary.fits.cells], dtype=object)
    named = [f"{table}.{name}" for table in ("theta", "se") for name in summary.fits.parameters]
    named += [
        f"{table}.{label}"
        for label in summary.fits.cells[0].quantities
        for table in ("quantity", "se", "truth")
    ]
    named += [f"p_value.{label}" for label in summary.fits.tests]
    columns = [*_FIT, "seconds", "setup_seconds", *named, "loglik_gap", "radius", "message"]
    if files := list(summary.fits.cells[0].files):
        frame, columns = (
            frame.assign(file=[files[k - 1] for k in frame["replication"]]),
            ["file", *columns],
        )
    where = cells.iloc[frame["cell"].to_numpy()].set_axis(frame.index)
    return pd.concat([where, frame[columns]], axis=1)


def _statistics(summary: Summary, cell: CellSummary) -> Iterator[Row]:
    where = _where(summary, cell.cell)
    radii = summary.frame["sample_radius"].notna().any()
    for label, one in cell.methods.items():
        for name in one.overall:
            row = where | {"method": label, "parameter": name} | _parameter(one, name)
            row |= flatten(one.performance)
            if radii:
                row |= flatten(one.stability) | flatten(one.stable[name], "stable_")
            yield row


def _pairs(summary: Summary, cell: CellSummary) -> Iterator[Row]:
    where = _where(summary, cell.cell)
    for a, b in combinations(cell.outcomes, 2):
        yield where | {"method": a.label, "versus": b.label} | flatten(pair(a, b))


def _tests(summary: Summary, cell: CellSummary) -> Iterator[Row]:
    where = _where(summary, cell.cell)
    for label, one in cell.methods.items():
        for test, found in one.tests.items():
            yield where | {"method": label, "test": test} | flatten(found)


def time_records(summary: Summary, cell: CellSummary) -> Iterator[Row]:
    """A cell's rows of times.csv."""
    where = _where(summary, cell.cell) | {"states": cell.cell.states}
    for one in cell.outcomes:
        row = vars(runtime(one)).copy()
        program = row.pop("program")
        yield where | {"method": one.label} | row | {key: program.get(key) for key in PROGRAM}


def _iterations(summary: Summary, cell: CellSummary) -> Iterator[Row]:
    where = _where(summary, cell.cell)
    for one in cell.outcomes:
        for row in _path(one):
            yield where | {"method": one.label} | row


def _path(one: Outcomes) -> Iterator[Row]:
    names = [name for name, value in one.truth.items() if math.isfinite(value)]
    paths = one.paths(names)
    for k, name in enumerate(names):
        for step, errors in enumerate(paths[:, :, k].T, 1):
            row: Row = {"parameter": name, "iteration": step, "n": len(errors)}
            row["bias"], row["bias_mcse"] = moments.mean(errors)
            row["rmse"], row["rmse_mcse"] = moments.rms(errors)
            yield row


def _safe(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    return escape_spreadsheet(printable(str(value)))


def _write(frame: pd.DataFrame, path: Path, digits: str | None) -> None:
    for column in frame.columns.intersection(list(_TEXT)):
        frame[column] = frame[column].map({text: _safe(text) for text in frame[column].unique()})
    with replacing(path) as draft:
        frame.rename(columns=printable).to_csv(
            draft, index=False, float_format=digits, lineterminator="\n"
        )
