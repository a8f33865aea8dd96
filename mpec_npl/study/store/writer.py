"""Writing to a study's store: one run at a time, and each batch of fits whole or not at all."""

import json
import sqlite3
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from mpec_npl.errors import InputError
from mpec_npl.study.store.database import (
    FILE,
    FORMAT,
    SCHEMA,
    VERSION,
    check_format,
    connect,
    translating,
)
from mpec_npl.study.store.records import Row

LOCK, MARKER = "study.lock", "study.running"


class Writer:
    """The store of a folder that this run has locked."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database, self._path = database, path
        self._run: int | None = None
        with self._transaction():
            if not check_format(database, path):
                for statement in SCHEMA.split(";"):
                    database.execute(statement)
                database.execute("INSERT INTO format VALUES (?, ?)", (FORMAT, VERSION))
            database.execute("UPDATE format SET version = ? WHERE version < ?", (VERSION, VERSION))

    def register(self, keys: Sequence[tuple[str, str]]) -> list[int]:
        """The id of each series, by its two fingerprints: the old one if nothing changed."""
        with self._transaction():
            add = "INSERT OR IGNORE INTO series (cell, method) VALUES (?, ?)"
            self._database.executemany(add, keys)
            find = "SELECT id FROM series WHERE cell = ? AND method = ?"
            return [self._database.execute(find, key).fetchone()[0] for key in keys]

    def lacking(self, series: int, numbers: Sequence[int], timeout: float) -> bytearray:
        """A flag for each sample still to fit, provisional, or killed by a shorter timeout."""
        query = (
            "SELECT replication FROM fits WHERE series = ? "
            "AND (killed_after IS NULL OR killed_after >= ?)"
        )
        with translating(self._path):
            stored = {number for (number,) in self._database.execute(query, (series, timeout))}
        return bytearray(number not in stored for number in numbers)

    def begin(self, plan: dict[str, Any], provenance: dict[str, Any]) -> None:
        """Record a run, whose plan becomes the one that is read."""
        with self._transaction():
            add = "INSERT INTO runs (plan, provenance) VALUES (?, ?)"
            texts = json.dumps(plan), json.dumps(provenance)
            self._run = self._database.execute(add, texts).lastrowid

    def latest_run(self) -> tuple[int, dict[str, Any]]:
        """The number and the provenance of the run before this one; 0 and nothing at first."""
        with translating(self._path):
            query = "SELECT id, provenance FROM runs ORDER BY id DESC LIMIT 1"
            number, provenance = self._database.execute(query).fetchone() or (0, "{}")
        return number, json.loads(provenance)

    def add(self, rows: Sequence[Row]) -> None:
        """Commit fits."""
        with self._transaction():
            self._database.executemany(
                "INSERT OR REPLACE INTO fits (run, series, replication, result, trace, "
                "killed_after) VALUES (?, ?, ?, ?, ?, ?)",
                [(self._run, *row) for row in rows],
            )

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        # The rollback journal, unlike WAL, is safe on a cluster's shared disk.
        with translating(self._path), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield


@contextmanager
def writing(folder: Path) -> Iterator[Writer]:
    """Make and lock the folder.

    The system frees a `flock` however the process ends. A disk without one gets a marker file,
    which a run that is killed leaves behind.
    """
    path = folder / FILE
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            native = _has_flock(folder)
            lock = FileLock(folder / LOCK) if native else SoftFileLock(folder / MARKER)
            stack.enter_context(lock.acquire(timeout=0))
        except Timeout:
            stale = (
                f" This disk has no flock, so a run that was killed leaves its lock behind. If "
                f"none is running, delete {folder / MARKER} and run again."
            )
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
                + stale * (not native)
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {folder}: {error.strerror or error}. Choose another."
            ) from error
        with translating(path):
            database = stack.enter_context(closing(connect(path)))
        yield Writer(database, path)


def _has_flock(folder: Path) -> bool:
    """Some network disks refuse it. Windows has locks of its own."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
