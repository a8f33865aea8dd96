"""Reading a study's store, which a run may be writing to."""

import json
import math
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpec_npl.errors import InputError, check_count
from mpec_npl.study.store.database import FILE, check_format, connect, damaged, translating
from mpec_npl.study.store.records import PROVISIONAL, TRACE_TYPE, Cell, Estimand, Fits, Method

_NUMBERS = (
    "loglik", "pseudo_loglik", "residual", "seconds", "setup_seconds", "radius", "model_seconds",
    "scoring_seconds", "evaluations", "factorisations", "peak_gb",
)  # fmt: skip
_EMPTY: dict[str, Any] = {
    "message": "",
    "warnings": (),
    "details": {},
    "solutions": (),
    "repeats": (),
}
_ROWS = "SELECT replication, result, trace, killed_after, run FROM fits WHERE series = ?"


def read_fits(folder: str | Path, run: int | None = None) -> Fits:
    """What a study has stored so far, by the plan of a run: by default the latest."""
    path = Path(folder) / FILE
    if not path.is_file():
        raise InputError(f"{folder} holds no study: it has no {FILE}. Run a study into it first.")
    with translating(path), closing(connect(path)) as database:
        latest = (
            check_format(database, path)
            and database.execute("SELECT max(id) FROM runs").fetchone()[0]
        )
        if not latest:
            raise InputError(f"The study in {folder} never started. Run it again.")
        run = latest if run is None else run
        check_count("run", run, 1, latest)
        try:
            texts = database.execute("SELECT plan, provenance FROM runs WHERE id = ?", (int(run),))
            return _read(database, run, *map(json.loads, texts.fetchone()))
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise damaged(path, error) from error


def _read(
    database: sqlite3.Connection, run: int, plan: dict[str, Any], provenance: dict[str, Any]
) -> Fits:
    cells = tuple(
        Cell(**cell | {key: _values(cell.get(key, {})) for key in ("truth", "quantities")})
        for cell in plan["cells"]
    )
    estimands = {
        (s["cell"], s["method"]): Estimand(
            s.get("model", ""), _values(s.get("truth", cells[s["cell"]].truth))
        )
        for s in plan["series"]
    }
    tests = tuple(plan.get("tests", ()))
    names = dict.fromkeys(name for one in estimands.values() for name in one.truth)
    numbers = [f"{table}.{name}" for table in ("theta", "se") for name in names]
    numbers += [
        f"{t}.{label}" for t in ("quantity", "se", "truth") for label in cells[0].quantities
    ]
    numbers += [*(f"p_value.{label}" for label in tests), *_NUMBERS]
    kinds: dict[str, Any] = {"cell": int, "replication": int}
    kinds |= dict.fromkeys(("method", "model", "status")) | dict.fromkeys(numbers, float)
    kinds |= {"iterations": int} | dict.fromkeys([*_EMPTY, "trace"], object)
    columns: dict[str, list[Any]] = {name: [] for name in kinds}
    reused, provisional = set(), set()  # sets, since two labels may share their fits
    for series in plan["series"]:
        cell, (model, truth) = cells[series["cell"]], estimands[series["cell"], series["method"]]
        where = {"cell": series["cell"], "method": series["method"], "model": model}
        # Fetched at once, so that a running study is not kept waiting.
        rows = {number: row for number, *row in database.execute(_ROWS, (series["id"],)).fetchall()}
        for replication, number in enumerate(cell.numbers(series["replications"]), 1):
            if number in rows:
                result, trace, killed_after, by = rows[number]
                row = _flatten(json.loads(result), cell, tests) | where
                row["replication"] = replication
                row["trace"] = np.frombuffer(trace, TRACE_TYPE).reshape(-1, len(truth))
                for name, column in columns.items():
                    column.append(row.get(name))
                if by < run:
                    reused.add((series["id"], number))
                if killed_after == PROVISIONAL:
                    provisional.add((series["id"], number))
    (earlier,) = database.execute("SELECT count(*) FROM fits WHERE run < ?", (run,)).fetchone()
    return Fits(
        plan["name"],
        plan["description"],
        plan["formulation"],
        plan["seed"],
        cells,
        tuple(Method(**method) for method in plan["methods"]),
        tests,
        {(s["cell"], s["method"]): s["replications"] for s in plan["series"]},
        estimands,
        provenance,
        pd.DataFrame({name: pd.Series(columns[name], dtype=kinds[name]) for name in kinds}),
        run,
        earlier - len(reused),
        len(provisional),
    )


def _values(table: Mapping[str, float | None]) -> dict[str, float]:
    return {name: math.nan if value is None else value for name, value in table.items()}


def _flatten(result: Mapping[str, Any], cell: Cell, tests: tuple[str, ...]) -> dict[str, Any]:
    row = {"iterations": 0, **_EMPTY, **result}
    for table in ("theta", "se"):
        row |= {f"{table}.{name}": value for name, value in (result.get(table) or {}).items()}
    for (label, truth), figures in zip(
        cell.quantities.items(), result.get("quantities", ()), strict=False
    ):
        # A third figure is the sample's own true value.
        value, se, truth = [*(figures or [None, None]), truth][:3]
        row |= {f"quantity.{label}": value, f"se.{label}": se, f"truth.{label}": truth}
    p_values = zip(tests, result.get("p_values", ()), strict=False)
    return row | {f"p_value.{label}": value for label, value in p_values}
