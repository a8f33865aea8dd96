"""A study's folder: one SQLite file of runs and fits, read with `read_fits`.

A *series* is one method on one cell, and is known by their two fingerprints, never by a label.
Each run records its plan, which says what the series are called today. Reading follows the latest
plan, so rows of a specification that has since changed stay in the file and out of the results.
Everything is JSON or plain numbers: nothing is unpickled.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mpec_npl.errors import InputError, check_count

FILE = "study.sqlite"
VERSION = 1
SCHEMA = """
CREATE TABLE format (name TEXT NOT NULL, version INTEGER NOT NULL);
CREATE TABLE runs (id INTEGER PRIMARY KEY, plan TEXT NOT NULL, provenance TEXT NOT NULL);
CREATE TABLE series (
    id INTEGER PRIMARY KEY, cell TEXT NOT NULL, method TEXT NOT NULL, UNIQUE (cell, method)
);
CREATE TABLE fits (
    series INTEGER NOT NULL REFERENCES series,
    replication INTEGER NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    result TEXT NOT NULL,
    trace BLOB NOT NULL,
    killed_after REAL,
    UNIQUE (series, replication)
);
"""
FORMAT = "mpec-npl study"
TRACE_TYPE = "<f8"
#: The `killed_after` of a failure that may be the machine's. Any timeout is longer, so the next run
#: fits it again.
PROVISIONAL = 0.0

_NUMBERS = ("loglik", "pseudo_loglik", "residual", "seconds", "setup_seconds", "radius")
_EMPTY: dict[str, Any] = {"message": "", "warnings": (), "details": {}, "solutions": ()}


@dataclass(frozen=True)
class Cell:
    """One point of the grid.

    `label` names what varies, as in "rn=4, markets=400", and `varying` holds those values.
    `arguments` are all those given to the formulation. `truth` is in the order of θ.
    """

    label: str
    varying: dict[str, Any]
    arguments: dict[str, Any]
    markets: int
    periods: int
    truth: dict[str, float]


@dataclass(frozen=True)
class Method:
    """A labelled method. `description` is its name and options as the command line writes them.

    `kind` is "npl" if it seeks the NPL fixed point, "mle" if it seeks the MLE, else "other".
    """

    label: str
    kind: Literal["npl", "mle", "other"]
    description: str


@dataclass(frozen=True, eq=False)
class Fits:
    """The stored fits of a study's current specification, failed ones included.

    `frame` has a row per fit, sorted by cell, method and replication, with these columns:

        cell                    the position in `cells`
        replication             from 1; within a cell, equal numbers are the same sample
        method                  the label
        status, message         text
        theta.NAME, se.NAME     for each of `parameters`; NaN where there is none
        loglik, pseudo_loglik, residual, seconds, setup_seconds     NaN where there is none
        iterations              a whole number
        radius                  of the sample NPL mapping; NaN unless asked for and converged
        warnings, solutions     as in a result's JSON
        details                 those of its entries that are single values
        trace                   θ after each of the first 100 iterations, (iterations, K), in
                                the order of the cell's `truth`; it may have no rows

    `planned[cell, label]` is the number of replications asked for. A method may have fewer than
    another, or be absent from a cell, and a run that was stopped has fewer rows than planned.

    `run` is the number of the run whose plan this is, and `elsewhere` counts earlier runs' fits
    that are no part of it. `provisional` counts the fits here that the next run will do again.

    `provenance` describes that run: `specification` (a table as in the study file),
    `started`, `versions` (by package), `machine` (`system`, `processor`, `cores`, `memory_gb`),
    `workers`, `threads` (BLAS threads per worker) and `backend` ("processes" or "dask").
    """

    name: str
    description: str
    formulation: str
    seed: int
    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    planned: dict[tuple[int, str], int]
    provenance: dict[str, Any]
    frame: pd.DataFrame
    run: int
    elsewhere: int
    provisional: int

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of θ, over all cells."""
        return tuple(dict.fromkeys(name for cell in self.cells for name in cell.truth))

    @property
    def missing(self) -> int:
        """How many planned fits are not stored yet."""
        return sum(self.planned.values()) - len(self.frame)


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
            raise _damaged(path, error) from error


def connect(path: Path) -> sqlite3.Connection:
    """A connection that waits for other readers and the writer, and opens no transaction."""
    return sqlite3.connect(path, timeout=120, isolation_level=None)


def check_format(database: sqlite3.Connection, path: Path) -> bool:
    """Whether the file has its tables yet. Another program's file, or a later one, is refused."""
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if not tables:
        return False
    found = database.execute("SELECT * FROM format").fetchone() if "format" in tables else None
    if found is None or found[0] != FORMAT:
        raise InputError(f"{path} is not a study's store. Choose another folder.")
    if found[1] != VERSION:
        raise InputError(
            f"{path} has format version {found[1]}, and this mpec-npl reads version {VERSION}. "
            "Upgrade mpec-npl, or choose another folder."
        )
    return True


@contextmanager
def translating(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"Cannot use {path}: {error}. The fits stored so far are safe. Check that the disk has "
            "room and that the folder is writable, then run the same command again."
        ) from error
    except sqlite3.DatabaseError as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or is not a study's store ({error}). Use another folder.")


def _read(
    database: sqlite3.Connection, run: int, plan: dict[str, Any], provenance: dict[str, Any]
) -> Fits:
    cells = tuple(Cell(**cell) for cell in plan["cells"])
    names = dict.fromkeys(name for cell in cells for name in cell.truth)
    numbers = [f"{table}.{name}" for table in ("theta", "se") for name in names] + [*_NUMBERS]
    kinds: dict[str, Any] = {"cell": int, "replication": int, "method": None, "status": None}
    kinds |= dict.fromkeys(numbers, float) | {"iterations": int}
    kinds |= dict.fromkeys([*_EMPTY, "trace"], object)
    columns: dict[str, list[Any]] = {name: [] for name in kinds}
    query = (
        "SELECT replication, result, trace, killed_after, run FROM fits "
        "WHERE series = ? AND replication <= ?"
    )
    shown: dict[tuple[int, int], tuple[bool, bool]] = {}  # two labels may share their fits
    for series in plan["series"]:
        width = len(cells[series["cell"]].truth)
        # Fetched at once, so that a running study is not kept waiting.
        rows = database.execute(f"{query} ORDER BY 1", (series["id"], series["replications"]))
        for replication, result, trace, killed_after, by in rows.fetchall():
            shown[series["id"], replication] = by < run, killed_after == PROVISIONAL
            row = _flatten(json.loads(result))
            row |= {"cell": series["cell"], "replication": replication, "method": series["method"]}
            row["trace"] = np.frombuffer(trace, TRACE_TYPE).reshape(-1, width)
            for name, column in columns.items():
                column.append(row.get(name))
    (earlier,) = database.execute("SELECT count(*) FROM fits WHERE run < ?", (run,)).fetchone()
    return Fits(
        plan["name"],
        plan["description"],
        plan["formulation"],
        plan["seed"],
        cells,
        tuple(Method(**method) for method in plan["methods"]),
        {(s["cell"], s["method"]): s["replications"] for s in plan["series"]},
        provenance,
        pd.DataFrame({name: pd.Series(columns[name], dtype=kinds[name]) for name in kinds}),
        run,
        earlier - sum(reused for reused, _ in shown.values()),
        sum(provisional for _, provisional in shown.values()),
    )


def _flatten(result: Mapping[str, Any]) -> dict[str, Any]:
    row = {"iterations": 0, **_EMPTY, **result}
    for table in ("theta", "se"):
        row |= {f"{table}.{name}": value for name, value in (result.get(table) or {}).items()}
    return row
