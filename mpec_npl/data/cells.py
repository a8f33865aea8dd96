"""Columns of cells as numbers, truth values or names."""

import numbers
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError

MISSING = frozenset(
    {"", ".", "-", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}
)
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
    """A user's column: its cells, and what is needed to point at one of them.

    `decimal` is the decimal mark that the file's format suggests.
    """

    cells: pd.Series
    header: str
    rows: Array
    source: str
    decimal: str = "."

    def error(self, at: int | np.integer, cause: str) -> InputError:
        """The error for the cell at position `at`."""
        return cell_error(self.source, self.rows[at], self.header, cause)

    def refuse(self, value: object, cause: str) -> InputError:
        """The error for the first cell that holds `value`."""
        return self.error(self.cells.isin([value]).to_numpy().argmax(), f"{show(value)} {cause}")


def cell_error(source: str, row: int, header: str, cause: str) -> InputError:
    """The error for one cell of a table."""
    return InputError(f"Row {row} of {source}, column {show(header)}: {cause}")


def show(value: object) -> str:
    """A cell for messages: short, and with control characters escaped."""
    if isinstance(value, numbers.Real):
        return f"{float(value):.12g}"
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def tidy(cell: object) -> str:
    """A cell's text without padding, invisible marks or typographic variants."""
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
    return text.strip()


def parse_number(cell: object, decimal: str = ".") -> float | None:
    """A cell's value under one decimal mark: NaN if it is missing, None if it is no number."""
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return float(cell)
    text = tidy(cell)
    if text in MISSING:
        return np.nan
    text = text.lower().replace("−", "-").strip("$€£ ")
    if _NUMBER[decimal].fullmatch(text):
        return float(re.sub(rf"[^\de+{decimal}-]", "", text).replace(",", "."))
    return _TRUTH.get(text)


def is_number(cell: object) -> bool:
    """Whether a cell is a number or a truth value under either decimal mark."""
    values = (parse_number(cell, mark) for mark in ".,")
    return any(value is not None and not np.isnan(value) for value in values)


def to_numbers(column: Column) -> Array:
    """A column as finite numbers, with NaN where a value is missing."""
    dtype = column.cells.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = column.cells.to_numpy()
    elif dtype.kind in "biuf":
        values = column.cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(column.cells)
        values = np.append(_parse_alike(column, list(distinct)), np.nan)[codes]
    if (infinite := np.isinf(values)).any():
        raise column.error(infinite.argmax(), "the value is infinite. Correct it or clear it.")
    return compact(values)


def _parse_alike(column: Column, distinct: list[object]) -> Array:
    """Parse cells under the one decimal mark that suits them all."""
    other_mark = "," if column.decimal == "." else "."
    usual = [parse_number(cell, column.decimal) for cell in distinct]
    other = [parse_number(cell, other_mark) for cell in distinct]
    if None in usual and None in other:
        if unreadable := [
            c for c, *both in zip(distinct, usual, other, strict=True) if both == [None, None]
        ]:
            raise column.refuse(unreadable[0], "is not a number. Correct it or clear it.")
        raise column.refuse(
            distinct[usual.index(None)],
            "and other cells of the column differ in their decimal mark. Use one throughout.",
        )
    if None in usual:
        return np.array(other, dtype=float)
    if None not in other:
        for cell, one, another in zip(distinct, usual, other, strict=True):
            if one != another and isinstance(cell, str) and other_mark in cell:
                raise column.refuse(
                    cell,
                    f"could be {show(one)} or {show(another)}. Save the numbers without "
                    f"thousands separators, and with {column.decimal!r} as the decimal mark.",
                )
    return np.array(usual, dtype=float)


def to_codes(column: Column) -> tuple[Array, Array]:
    """Identifiers as codes (−1 where missing), and the name that each code stands for.

    Numbers are coded in increasing order, and other names in order of appearance.
    """
    codes, distinct = pd.factorize(column.cells)
    names = np.asarray(distinct)
    if names.dtype.kind == "O":
        tidied = np.fromiter(map(tidy, names), dtype=object, count=len(names))
        missing = np.fromiter(map(MISSING.__contains__, tidied), dtype=bool, count=len(names))
        # Among numbers NA is a missing value, but among names it is Namibia or North America.
        if not all(map(is_number, tidied[~missing])):
            missing &= tidied != "NA"
        if missing.any() or (tidied != names).any():
            tidied[missing] = None
            merged, names = pd.factorize(tidied)
            codes = np.append(merged, -1)[codes]
    with suppress(ValueError, TypeError):
        order = np.argsort(names.astype(float), kind="stable")
        codes, names = np.append(np.argsort(order), -1)[codes], names[order]
    return codes.astype(np.int32), names


def compact(values: Array) -> Array:
    """Whole numbers in the smallest signed type that holds them; anything else as floats."""
    if values.size and (values.dtype.kind != "f" or (values == np.rint(values)).all()):
        for dtype in (np.int8, np.int16, np.int32, np.int64):
            if (
                np.iinfo(dtype).min
                <= values.min().item()
                <= values.max().item()
                <= np.iinfo(dtype).max
            ):
                return values.astype(dtype, copy=False)
    return values.astype(float, copy=False)
