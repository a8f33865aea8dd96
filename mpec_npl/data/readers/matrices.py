"""Small tables of numbers in text files, workbooks and Matlab files."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers import frames
from mpec_npl.data.readers.cells import (
    SPREADSHEET_ERRORS,
    Column,
    is_number,
    listed,
    name_cell,
    tidy,
    to_numbers,
)
from mpec_npl.data.readers.files import PathLike, read_text, reading, split_lines, usual_decimal
from mpec_npl.data.readers.formats import format_of, unpacked
from mpec_npl.errors import InputError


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


def read_block(path: PathLike, fits: Callable[[tuple[int, ...]], bool]) -> Block:
    """Split a small table into cells, leaving out titles, comments and empty margins.

    Of a Matlab file's variables it reads the one whose shape `fits`, or that of FILE.mat:NAME.
    """
    file, variable = re.findall(r"^(.*?)(?:(?<=\.mat):(\w+))?$", os.fspath(path), re.DOTALL)[0]
    delimiter = " "
    with reading(file) as given, unpacked(given) as found:
        if (kind := format_of(found)) == "matlab":
            cells = _pick(frames.matlab_variables(found, file), variable, fits, file).tolist()
        elif kind in ("xlsx", "workbook"):
            sheets, hidden = frames.read_workbook(found, file, kind == "xlsx")
            shown = [sheet for name, sheet in sheets.items() if name not in hidden and sheet.size]
            if len(shown) != 1:
                raise InputError(f"{file} has {len(shown)} sheets with cells. Keep just one.")
            cells = shown[0].to_numpy(dtype=object, na_value="").tolist()
        else:
            cells, delimiter = _split_text(read_text(found))
        records = [[tidy(cell) for cell in row] for row in cells]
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


def _split_text(text: str) -> tuple[Iterable[list[str]], str]:
    """The cells of each line, and their delimiter."""
    lines = ["" if _is_comment(line) else line for line in text.split("\n")]
    last = next((line.strip() for line in reversed(lines) if re.search(r"\d", line)), "")
    # In "0,8 0,2" the commas are decimal marks.
    marks = "\t;|" if re.search(r"\d +\d", last) else "\t;|,"
    delimiter = next((mark for mark in marks if mark in last), " ")
    return split_lines(lines, delimiter), delimiter


def _pick(
    variables: Mapping[str, Any], name: str, fits: Callable[[tuple[int, ...]], bool], source: str
) -> Array:
    """A Matlab variable as a matrix. A vector is a column."""
    arrays = {key: np.atleast_1d(value) for key, value in variables.items()}
    matrices = {
        key: array.reshape(len(array), -1)
        for key, array in arrays.items()
        if array.dtype.kind in "biuf" and array.ndim <= 2 and array.size
    }
    chosen = [key for key, m in matrices.items() if (key == name if name else fits(m.shape))]
    if len(chosen) != 1:
        held = [f"{key} ({m.shape[0]} by {m.shape[1]})" for key, m in matrices.items()]
        raise InputError(
            f"{len(chosen)} of the matrices in {source} could be the one: it holds "
            f"{listed(held) or 'none'}. Name it, as in {source}:NAME."
        )
    return matrices[chosen[0]]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not line.lstrip().startswith(SPREADSHEET_ERRORS)
