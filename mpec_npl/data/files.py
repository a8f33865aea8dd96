"""Text files as people save them, and the small numeric tables that they hold."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TextIO, TypeAlias

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.cells import SPREADSHEET_ERRORS, Column, is_number, name_cell, tidy, to_numbers
from mpec_npl.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 50_000_000
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def reading(source: PathLike) -> Iterator[Path]:
    """The path of an existing file; failures to read it become InputError."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises on "~$a.xlsx")
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"Cannot read {source}: {cause}. Check the path.")
        yield path
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"Cannot read {source}: {error}. Save it again as UTF-8.") from error


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, or as Latin-1 where that has a hole."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("mpec_npl.western", _as_western)


def open_text(path: Path) -> TextIO:
    """Open a file in the encoding that its bytes show, with any kind of line ending."""
    with path.open("rb") as file:
        block = file.read(4096)
        if encoding := _wide_encoding(block):
            return path.open(encoding=encoding)
        while block:
            if b"\0" in block:
                raise InputError(
                    f"{path} holds NUL bytes, so it is not plain text. Unpack it if it is "
                    "compressed, or save it again as UTF-8 text."
                )
            block = file.read(1 << 20)
    # Falling back byte by byte keeps a name the same throughout a file of mixed encodings.
    return path.open(encoding="utf-8-sig", errors="mpec_npl.western")


def _wide_encoding(head: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: PathLike) -> str:
    """A small text file in UTF-8, UTF-16, UTF-32 or, failing those, Windows' Western code page."""
    with reading(path) as found:
        if found.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_TEXT_BYTES:,} bytes. Is it the right file?"
            )
        with open_text(found) as file:
            return file.read().lstrip("\ufeff").rstrip("\x1a")


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each record. A space as the delimiter stands for any run of spaces."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def usual_decimal(delimiter: str) -> str:
    """Spreadsheets separate cells by semicolons where the comma is the decimal mark."""
    return "," if delimiter == ";" else "."


@dataclass(frozen=True)
class Block:
    """The rows of a small table by their line numbers, from the first that holds a number.

    `heading` is the row of text just above them, if there is one.
    """

    rows: dict[int, list[str]]
    heading: list[str]
    source: str
    decimal: str

    def without_first_row(self) -> Self:
        """The block whose heading is this one's first row."""
        (_, heading), *rest = self.rows.items()
        return replace(self, rows=dict(rest), heading=heading)

    def numbers(self, skip: int = 0) -> Array:
        """The cells as a matrix, leaving out the first `skip` columns."""
        lines, rows = list(self.rows), list(self.rows.values())
        if not rows:
            raise InputError(f"{self.source} holds no table of numbers.")
        width = len(rows[0])
        for line, row in self.rows.items():
            if len(row) != width:
                raise InputError(
                    f"Rows {lines[0]} and {line} of {self.source} have {width} and {len(row)} "
                    "cells. Give every row the same number, and remove any text below the table."
                )

        def place(at: int) -> str:
            row, column = divmod(at, width - skip)
            return name_cell(self.source, lines[row], column + skip + 1)

        # As one column, so that all the cells share a decimal mark.
        cells = pd.Series([cell for row in rows for cell in row[skip:]], dtype=object)
        column = Column(cells, place, self.decimal)
        values = to_numbers(column).astype(float)
        if (missing := np.isnan(values)).any():
            raise column.error(missing.argmax(), "the value is missing. Write 0 for a zero.")
        return values.reshape(len(rows), width - skip)


def read_block(path: PathLike) -> Block:
    """Split a small table into cells, leaving out titles, comments and empty margins."""
    lines = ["" if _is_comment(line) else line for line in read_text(path).split("\n")]
    last = next((line.strip() for line in reversed(lines) if re.search(r"\d", line)), "")
    # In "0,8 0,2" the commas are decimal marks.
    marks = "\t;|" if re.search(r"\d +\d", last) else "\t;|,"
    delimiter = next((mark for mark in marks if mark in last), " ")
    with reading(path):
        records = [[tidy(cell) for cell in row] for row in split_lines(lines, delimiter)]
    rows: dict[int, list[str]] = {}
    heading: list[str] = []
    for line, row in enumerate(records, start=1):
        while row and not row[-1]:
            row.pop()
        if row and (rows or any(is_number(cell) and not cell.isalpha() for cell in row)):
            rows[line] = row
        elif row:
            heading = row
    margin = min(
        (next(i for i, cell in enumerate(row) if cell) for row in rows.values()), default=0
    )
    rows = {line: row[margin:] for line, row in rows.items()}
    return Block(rows, heading[margin:], str(path), usual_decimal(delimiter))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not line.lstrip().startswith(SPREADSHEET_ERRORS)


def read_matrix(path: PathLike) -> Array:
    """A plain table of numbers, under an optional header row of text."""
    return read_block(path).numbers()
