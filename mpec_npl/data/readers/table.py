"""The cells of a user's table, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import Column, name_cell, tidy
from mpec_npl.data.readers.headers import Roles
from mpec_npl.errors import InputError

HEADER_SEARCH_ROWS = 50
_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Table:
    """The cells and the header of each role's column, without the empty rows.

    `rows` holds the user's number of each row, and `first_row` that of the row below the header.
    """

    cells: dict[str, pd.Series]
    headers: dict[str, str]
    rows: Array
    first_row: int
    source: str
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not len(self.rows):
            raise InputError(f"There are no rows of data below the header of {self.source}.")

    @property
    def empty_rows(self) -> int:
        """How many rows above the last one hold nothing."""
        return int(self.rows[-1]) - self.first_row + 1 - len(self.rows)

    def pop(self, role: str) -> Column:
        """Hand over a column, so that its text is freed as soon as it has been parsed."""
        return Column(
            self.cells.pop(role),
            lambda at: name_cell(self.source, self.rows[at], self.headers[role]),
            self.decimal,
        )


def find_header(
    candidates: Mapping[_Key, Sequence[Sequence[object]]], roles: Roles, source: str
) -> tuple[_Key, int]:
    """The first row with the most expected names, among ways to split a file or its sheets."""
    # Where no row holds an expected name, the fullest one serves for the error message.
    scores = {
        (key, index): roles.score(row) or filled / (filled + 1)
        for key, rows in candidates.items()
        for index, row in enumerate(rows)
        if (filled := sum(bool(tidy(cell)) for cell in row))
    }
    if not scores:
        raise InputError(f"{source} is empty. It needs a header row and rows of data.")
    return max(scores, key=scores.__getitem__)
