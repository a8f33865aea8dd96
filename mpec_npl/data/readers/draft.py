"""A panel in the making, which knows where in the user's table each value came from."""

from dataclasses import dataclass, field

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import Position, counted, listed, name_cell
from mpec_npl.errors import InputError

DROP_ADVICE = "or leave such rows out with --drop-missing (in Python, drop_missing=True)."


@dataclass(eq=False)
class Draft:
    """Numeric columns by role, and the user's number of each row.

    `own_rows` holds the row numbers of each player's columns once a long panel is widened, and
    `own_headers` each value's header where the table had a column for each period.
    """

    values: dict[str, Array]
    rows: Array
    headers: dict[str, str]
    own_headers: dict[str, Array]
    source: str
    notes: list[str]
    warnings: list[str]
    firms: list[str] = field(default_factory=list)
    own_rows: dict[str, Array] = field(default_factory=dict)
    #: The user's name of each unit, by its code.
    names: Array | None = None

    def select(self, which: Array) -> None:
        """Keep some rows, or put them in another order."""
        for columns in (self.values, self.own_headers):
            for role, values in columns.items():
                columns[role] = values[which]
        self.rows = self.rows[which]

    def drop(self, rows: Array, reason: str) -> None:
        """Leave out rows, and say so."""
        if rows.all():
            raise InputError(f"No row of {self.source} is left after dropping those {reason}.")
        numbers = listed(np.unique(self.rows[rows]))
        self.notes.append(f"Dropped {counted(np.count_nonzero(rows))} {reason} ({numbers}).")
        self.select(~rows)

    def row(self, role: str, at: Position) -> int:
        """The user's number of a value's row."""
        return int(self.own_rows.get(role, self.rows)[at])

    def place(self, role: str, at: Position) -> str:
        """Where a value came from, as messages say it."""
        header = self.own_headers[role][at] if role in self.own_headers else self.headers[role]
        return name_cell(self.source, self.row(role, at), header)

    def error(self, role: str, at: Position, cause: str) -> InputError:
        """The error for one value."""
        return InputError(f"{self.place(role, at)}: {cause}")
