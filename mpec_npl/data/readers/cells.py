"""Columns of cells as numbers, however they are spelled."""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError

Position: TypeAlias = int | np.integer

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
MISSING = frozenset(
    ("", ".", "-", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", *SPREADSHEET_ERRORS)
) | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's and SAS's .a to .z
_TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"], 0.0),
}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Column:
    """A user's cells. `place` says where the one at a position is, for messages.

    `decimal` is the decimal mark that the file's format suggests.
    """

    cells: pd.Series
    place: Callable[[int], str]
    decimal: str = "."

    def error(self, at: Position, cause: str) -> InputError:
        """The error for the cell at a position."""
        return InputError(f"{self.place(int(at))}: {cause}")

    def refuse(self, at: Position, complaint: str) -> InputError:
        """The error that quotes a cell and goes on with `complaint`."""
        return self.error(at, f"{show(self.cells.iloc[int(at)])} {complaint}")

    def distinct(self) -> tuple[Array, "Column"]:
        """Each cell's code (−1 if it is missing), and the first cell that has each code."""
        cells = self.cells
        try:
            codes, values = pd.factorize(cells)
        except TypeError:  # A DataFrame can hold lists, which cannot be hashed.
            codes, values = pd.factorize(cells.astype(str))
        if values.dtype.kind == "O":
            known = np.array([tidy(value) not in MISSING for value in values], dtype=bool)
            codes, values = recode(codes, np.where(known, known.cumsum() - 1, -1)), values[known]

        def place(code: int) -> str:
            return self.place(int((codes == code).argmax()))

        return codes, Column(pd.Series(values), place, self.decimal)


def recode(codes: Array, new: Array) -> Array:
    """Replace each code by its entry in `new`. The missing code, −1, stays."""
    recoded: Array = np.append(new, -1).astype(np.int32)[codes]
    return recoded


def name_cell(source: str, row: int, column: str | int) -> str:
    """Where a cell is, as messages say it."""
    return f"Row {row} of {source}, column {show(column)}"


def show(value: object) -> str:
    """A cell for messages: short, and with control characters escaped."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    text = str(value)
    text = text if len(text) <= 60 else f"{text[:60]}…"
    return text if isinstance(value, int | np.integer) else repr(text)


def listed(items: Sequence[object] | Array, most: int = 10) -> str:
    """The first few items, for messages."""
    return ", ".join(map(str, items[:most])) + ", …" * (len(items) > most)


def counted(number: int | np.integer, noun: str = "row") -> str:
    """A number with its noun, for messages."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tidy(cell: object) -> str:
    """A cell's text without padding, invisible marks or typographic variants."""
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
    return text.strip()


def parse_number(cell: object, decimal: str = ".") -> float:
    """A cell's value under one decimal mark, or NaN if it is no number."""
    if isinstance(cell, float | np.floating):
        return float(cell)
    text = tidy(cell).lower().replace("−", "-").strip("$€£ ")
    if _NUMBER[decimal].fullmatch(text):
        return float(re.sub(rf"[^\de+{decimal}-]", "", text).replace(",", "."))
    return _TRUTH.get(text, np.nan)


def is_number(cell: object) -> bool:
    """Whether a cell is a number or a truth value under either decimal mark."""
    return any(not np.isnan(parse_number(cell, mark)) for mark in ".,")


def to_numbers(column: Column) -> Array:
    """A column as finite numbers, with NaN where a value is missing."""
    dtype = column.cells.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = column.cells.to_numpy()
    elif dtype.kind in "biuf":
        values = column.cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, distinct = column.distinct()
        values = np.append(_parse_alike(distinct), np.nan)[codes]
    if (infinite := np.isinf(values)).any():
        raise column.error(infinite.argmax(), "the value is infinite. Correct it or clear it.")
    return compact(values)


def _parse_alike(column: Column) -> Array:
    """Parse cells under the one decimal mark that suits them all."""
    cells = column.cells.tolist()
    other_mark = "," if column.decimal == "." else "."
    usual = np.array([parse_number(cell, column.decimal) for cell in cells], dtype=float)
    other = np.array([parse_number(cell, other_mark) for cell in cells], dtype=float)
    unusual = np.isnan(usual)
    if (unreadable := unusual & np.isnan(other)).any():
        raise column.refuse(unreadable.argmax(), "is not a number. Correct it or clear it.")
    if np.isnan(other).any():
        if unusual.any():
            complaint = "has another decimal mark than other cells. Use one throughout."
            raise column.refuse(unusual.argmax(), complaint)
        return usual
    if unusual.any():
        return other
    for at in np.flatnonzero(usual != other):
        if other_mark in cells[at]:
            raise column.refuse(
                at,
                f"could be {show(usual[at])} or {show(other[at])}. Save the numbers without "
                f"thousands separators, and with {column.decimal!r} as the decimal mark.",
            )
    return usual


def compact(values: Array) -> Array:
    """Whole numbers in the smallest signed type that holds them; anything else as floats."""
    if values.size and (values.dtype.kind != "f" or (values == np.rint(values)).all()):
        low, high = values.min().item(), values.max().item()
        for dtype in (np.int8, np.int16, np.int32, np.int64):
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return values.astype(dtype, copy=False)
    return values.astype(float, copy=False)
