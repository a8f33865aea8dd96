"""The cells of a user's table, whatever its format."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import Column, counted, is_number, name_cell, show, tidy
from mpec_npl.data.readers.headers import Roles
from mpec_npl.data.readers.selection import Selection
from mpec_npl.errors import InputError

HEADER_SEARCH_ROWS = 50
_Key = TypeVar("_Key")


class Table:
    """The cells and the header of each role's column, without the empty rows.

    `columns` holds the selected columns by position, `rows` the user's number of each row, and
    `first_row` that of the row below the header. A table with a column for each period is stacked,
    period after period; `own_headers` then holds each cell's header.
    """

    def __init__(
        self,
        selection: Selection,
        columns: Mapping[int, pd.Series],
        rows: Array,
        first_row: int,
        source: str,
        decimal: str = ".",
    ) -> None:
        if not len(rows):
            raise InputError(f"There are no rows of data below the header of {source}.")
        self.rows, self.source, self.decimal = rows, source, decimal
        self.notes: list[str] = []
        self.warnings = selection.warnings
        if empty := int(rows[-1]) - first_row + 1 - len(rows):
            self.notes.append(f"Skipped {counted(empty)} with nothing in any column.")
        self.cells = {role: columns[own[0]] for role, own in selection.positions.items()}
        self.headers = {role: selection.headers[k[0]] for role, k in selection.positions.items()}
        self.own_headers: dict[str, Array] = {}
        if selection.periods:
            self._stack(selection, columns)

    def _stack(self, selection: Selection, columns: Mapping[int, pd.Series]) -> None:
        size, count = len(self.rows), len(selection.periods)
        self.rows = np.tile(self.rows, count)
        for role, own in selection.positions.items():
            parts = [columns[position] for position in own] * (count // len(own))
            self.cells[role] = pd.concat(parts, ignore_index=True)
            if len(own) > 1:
                names = np.array([selection.headers[position] for position in own], dtype=object)
                self.headers[role] = f"{names[0]}…{names[-1]}"
                self.own_headers[role] = names.repeat(size)
        self.cells["period"] = pd.Series(np.array(selection.periods, dtype=object).repeat(size))
        self.headers["period"] = "period"
        spread = ", ".join(show(self.headers[role]) for role in self.own_headers)
        self.notes.append(f"Each of {count} periods has its own columns: {spread}.")

    def pop(self, role: str) -> Column:
        """Hand over a column, so that its text is freed as soon as it has been parsed."""

        def place(at: int) -> str:
            header = self.own_headers[role][at] if role in self.own_headers else self.headers[role]
            return name_cell(self.source, self.rows[at], header)

        return Column(self.cells.pop(role), place, self.decimal)


def find_header(
    candidates: Mapping[_Key, Sequence[Sequence[object]]], roles: Roles, source: str
) -> tuple[_Key, int]:
    """The first row with the most expected names, among ways to split a file or its sheets."""
    # Where no row holds an expected name, the fullest one is the header or the first row of data.
    # A cell that ends in a separator shows that its row was split at the wrong mark.
    scores = {
        (key, index): roles.score(row) or filled / (filled + 1)
        for key, rows in candidates.items()
        for index, row in enumerate(rows)
        if (filled := sum(tidy(cell)[-1:] not in ",;|" for cell in row))
    }
    if not scores:
        raise InputError(f"{source} is empty. It needs a header row and rows of data.")
    return max(scores, key=scores.__getitem__)


def first_data_row(rows: Sequence[Sequence[object]], best: int, roles: Roles) -> int | None:
    """Where the data begin if the best candidate for a header is itself a row of data."""

    def numeric(row: Sequence[object]) -> float:
        cells = [cell for cell in map(tidy, row) if cell]
        if len(cells) != 1 and cells == [str(k) for k in range(len(cells))]:
            return 0  # the header that pandas gives a table that has none
        return sum(is_number(cell) and not cell.isalpha() for cell in cells) / len(cells)

    share, by_position = numeric(rows[best]), any(map(str.isdecimal, roles.names.values()))
    if roles.score(rows[best]) or not (share >= 0.5 or (share and by_position)):
        return None
    return next(k for k, row in enumerate(rows) if numeric(row) > share / 2)
