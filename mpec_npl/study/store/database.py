"""The store's file: its tables, its version and its errors.

A *series* is one method on one cell, and is known by their two fingerprints, never by a label.
Each run records its plan, which says what the series are called today. Reading follows one plan, so
rows of a specification that has since changed stay in the file and out of the results. Everything
is JSON or plain numbers: nothing is unpickled.

Version 2 has the tables of version 1. Its plans and results may have more keys, and a true value
may be null. So version 1 is read as it stands, and is migrated by changing its number.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpec_npl.errors import InputError

FILE = "study.sqlite"
VERSION = 2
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
    if found[1] not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {found[1]}, and this mpec-npl reads up to {VERSION}. "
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
        raise damaged(path, error) from error


def damaged(path: Path, error: Exception) -> InputError:
    """The error for a file that cannot be made sense of."""
    return InputError(f"{path} is damaged or is not a study's store ({error}). Use another folder.")
