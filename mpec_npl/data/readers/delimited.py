"""CSV and its relatives, read in chunks so that only the needed columns are kept."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import TextIO

import numpy as np
import pandas as pd

from mpec_npl.data.readers.cells import MISSING, compact
from mpec_npl.data.readers.files import split_lines, usual_decimal
from mpec_npl.data.readers.headers import Roles, positions
from mpec_npl.data.readers.selection import select
from mpec_npl.data.readers.table import HEADER_SEARCH_ROWS, Table, find_header, first_data_row
from mpec_npl.errors import InputError

_CHUNK_CELLS = 2_000_000


def read_delimited(text: TextIO, roles: Roles, source: str) -> Table:
    """Find the delimiter and the header row together, and read the rows below."""
    head = list(islice(text, HEADER_SEARCH_ROWS))
    splits = {mark: list(split_lines(head, mark)) for mark in ",;\t| "}
    delimiter, above = find_header(splits, roles, source)
    records, notes = splits[delimiter], []
    headers, skipped = records[above], above + 1
    if (start := first_data_row(records, above, roles)) is not None:
        headers, skipped = positions(max(map(len, records[start:]))), start
    elif _has_row_names(records[above:], delimiter == " " or head[above].startswith('"')):
        headers = ["", *headers]
        notes.append("The first column has no header, so it was taken to hold R's row names.")
    selection, first_row = select(headers, roles, source), skipped + 1
    verbatim = [k for role in roles.identifiers for k in selection.positions.get(role, [])]
    # A spare column catches cells beyond the header, which pandas would cut off without a word.
    width = max(map(len, records[above:])) + 1
    text.seek(0)
    deque(islice(split_lines(text, delimiter), skipped), maxlen=0)

    parts: dict[int, list[pd.Series]] = {position: [] for position in selection.used}
    rows = []
    try:
        for chunk in _chunks(text, delimiter, width, verbatim):
            filled = chunk.notna().to_numpy()
            numbers = chunk.index.to_numpy(dtype=np.int32) + first_row
            if (overlong := filled[:, len(headers) :].any(axis=1)).any():
                raise _overlong(numbers[overlong.argmax()], source)
            keep = np.flatnonzero(filled.any(axis=1))
            rows.append(numbers[keep])
            for position, part in parts.items():
                part.append(_shrink(chunk.iloc[:, position].take(keep)))
    except pd.errors.ParserError as error:
        raise _explain(error, first_row, source) from error
    columns = {k: pd.concat(parts.pop(k), ignore_index=True) for k in selection.used}
    decimal = usual_decimal(delimiter)
    table = Table(selection, columns, np.concatenate(rows), first_row, source, decimal)
    table.notes += notes
    return table


def _has_row_names(records: list[list[str]], like_r: bool) -> bool:
    """Whether each row starts with a name of its own that the header lacks, as write.table's do."""
    header, *rows = filter(any, records)
    longer = all(len(row) == len(header) + 1 and row[-1] for row in rows)
    return like_r and longer and len({row[0] for row in rows}) == len(rows) > 0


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
