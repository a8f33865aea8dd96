"""CSV and its relatives, read in chunks so that only the needed columns are kept."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import TextIO

import numpy as np
import pandas as pd

from mpec_npl.data.readers.cells import MISSING, compact
from mpec_npl.data.readers.files import split_lines, usual_decimal
from mpec_npl.data.readers.headers import Roles
from mpec_npl.data.readers.table import HEADER_SEARCH_ROWS, Table, find_header
from mpec_npl.errors import InputError

_CHUNK_CELLS = 2_000_000


def read_delimited(text: TextIO, roles: Roles, source: str) -> Table:
    """Find the delimiter and the header row together, and read the rows below."""
    head = list(islice(text, HEADER_SEARCH_ROWS))
    splits = {mark: list(split_lines(head, mark)) for mark in ",;\t| "}
    delimiter, above = find_header(splits, roles, source)
    headers, first_row = splits[delimiter][above], above + 2
    positions = roles.match(headers, source)
    verbatim = [positions[role] for role in roles.identifiers if role in positions]
    # A spare column catches cells beyond the header, which pandas would cut off without a word.
    width = max(map(len, splits[delimiter][above:])) + 1
    text.seek(0)
    next(islice(split_lines(text, delimiter), above, None))

    parts: dict[str, list[pd.Series]] = {role: [] for role in positions}
    rows = []
    try:
        for chunk in _chunks(text, delimiter, width, verbatim):
            filled = chunk.notna().to_numpy()
            numbers = chunk.index.to_numpy(dtype=np.int32) + first_row
            if (overlong := filled[:, len(headers) :].any(axis=1)).any():
                raise _overlong(numbers[overlong.argmax()], source)
            keep = np.flatnonzero(filled.any(axis=1))
            rows.append(numbers[keep])
            for role, position in positions.items():
                parts[role].append(_shrink(chunk.iloc[:, position].take(keep)))
    except pd.errors.ParserError as error:
        raise _explain(error, first_row, source) from error
    cells = {role: pd.concat(parts.pop(role), ignore_index=True) for role in positions}
    found = {role: headers[position] for role, position in positions.items()}
    return Table(cells, found, np.concatenate(rows), first_row, source, usual_decimal(delimiter))


def _chunks(
    text: TextIO, delimiter: str, width: int, verbatim: list[int]
) -> Iterator[pd.DataFrame]:
    """Empty rows are kept, so that a row's index gives its number in the file."""
    return pd.read_csv(
        text,
        sep=r"\s+" if delimiter == " " else delimiter,
        decimal=usual_decimal(delimiter),
        names=[str(i) for i in range(width)],
        index_col=False,
        dtype={str(i): object for i in verbatim},
        na_values={str(i): [""] if i in verbatim else list(MISSING) for i in range(width)},
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        chunksize=_CHUNK_CELLS // width + 1,
    )


def _shrink(cells: pd.Series) -> pd.Series:
    return pd.Series(compact(cells.to_numpy())) if cells.dtype.kind in "biuf" else cells


def _overlong(row: int, source: str) -> InputError:
    return InputError(
        f"Row {row} of {source} has more cells than the header. Give every column a name, "
        "and put quotes around any value that contains the separator."
    )


def _explain(error: Exception, first_row: int, source: str) -> InputError:
    """Restate an error of pandas, which counts lines from 1 and rows from 0."""
    if line := re.search(r"fields in line (\d+)", str(error)):
        return _overlong(first_row + int(line[1]) - 1, source)
    if row := re.search(r"starting at row (\d+)", str(error)):
        return InputError(f"Row {first_row + int(row[1])} of {source} opens a quote. Close it.")
    return InputError(f"Cannot read {source}: {error}. Save it again as CSV.")
