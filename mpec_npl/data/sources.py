"""The columns that a model needs, from delimited text, Stata, Excel, Parquet or a DataFrame."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.cells import MISSING, Column, compact, is_number, show, tidy
from mpec_npl.data.files import PathLike, open_text, reading, split_lines, usual_decimal
from mpec_npl.data.headers import Roles
from mpec_npl.errors import InputError, import_extra

_HEADER_SEARCH_ROWS = 50
_CHUNK_CELLS = 2_000_000
_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Table:
    """The columns found, by role, without the empty rows. `rows` holds the user's row numbers."""

    columns: dict[str, Column]
    rows: Array
    source: str
    notes: tuple[str, ...] = ()


def read_table(source: PathLike | pd.DataFrame, roles: Roles) -> Table:
    """Read a table of any format, which is told from the file's first bytes."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, roles, "the DataFrame (rows counted from 1)")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the data as a path or a DataFrame, not {type(source).__name__}.")
    with reading(source) as path:
        with path.open("rb") as file:
            magic = file.read(16)
        if magic.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return _read_stata(path, roles)
        if magic.startswith(b"PAR1"):
            import_extra("pyarrow", "parquet", "Reading Parquet")
            with _parsing(path, "a Parquet file"):
                frame = pd.read_parquet(path)
            return _from_frame(frame, roles, str(path))
        if magic.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
            raise InputError(
                f"{path} is a kind of workbook that is not read. Save it as .xlsx or CSV."
            )
        if magic.startswith(b"PK\x03\x04") and path.suffix.lower() != ".zip":
            return _read_excel(path, roles)
        with open_text(path) as text:
            return _read_delimited(text, roles, str(path))


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    """Readers of binary formats raise all manner of errors on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f"Cannot read {path} as {kind}: {error}. Save it again.") from error


def _find_header(
    candidates: Mapping[_Key, Sequence[Sequence[object]]], roles: Roles, source: str
) -> tuple[_Key, int]:
    """The first row with the most expected names, among ways to split a file or its sheets."""
    scores = {
        (key, index): roles.score(row) or filled / (filled + 1)
        for key, rows in candidates.items()
        for index, row in enumerate(rows)
        if (filled := sum(bool(tidy(cell)) for cell in row))
    }
    if not scores:
        raise InputError(f"{source} is empty. It needs a header row and rows of data.")
    return max(scores, key=scores.__getitem__)


def _read_delimited(text: TextIO, roles: Roles, source: str) -> Table:
    head = list(islice(text, _HEADER_SEARCH_ROWS))
    splits = {mark: list(split_lines(head, mark)) for mark in ",;\t| "}
    delimiter, above = _find_header(splits, roles, source)
    headers = splits[delimiter][above]
    positions = roles.match(headers, source)
    names = [positions[role] for role in roles.identifiers if role in positions]
    # Spare columns catch cells beyond the header, which pandas would cut off without a word.
    width = max(map(len, splits[delimiter][above:])) + 1
    text.seek(0)
    next(islice(split_lines(text, delimiter), above, None))
    parts: dict[str, list[pd.Series]] = {role: [] for role in positions}
    rows = [np.empty(0, dtype=np.int32)]
    try:
        for chunk in pd.read_csv(
            text,
            sep=r"\s+" if delimiter == " " else delimiter,
            decimal=usual_decimal(delimiter),
            names=list(range(width)),
            index_col=False,
            dtype=dict.fromkeys(names, object),
            na_values={i: [""] if i in names else list(MISSING) for i in range(width)},
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            chunksize=_CHUNK_CELLS // width + 1,
        ):
            filled = chunk.notna().to_numpy()
            numbers = chunk.index.to_numpy(dtype=np.int32) + above + 2
            if (overlong := filled[:, len(headers) :].any(axis=1)).any():
                raise _overlong(numbers[overlong.argmax()], source)
            keep = filled.any(axis=1)
            rows.append(numbers[keep])
            for role, position in positions.items():
                parts[role].append(_shrink(chunk[position][keep]))
    except pd.errors.ParserError as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise _overlong(int(line[1]) + above + 1, source) from error
        start = re.search(r"starting at row (\d+)", str(error))
        cause = f"a quote in row {int(start[1]) + above + 2} is never closed" if start else error
        raise InputError(f"Cannot read {source}: {cause}. Correct the file.") from error
    origin = np.concatenate(rows)
    _require_rows(origin, source)
    columns = {
        role: Column(
            pd.concat(parts.pop(role), ignore_index=True),
            tidy(headers[position]),
            origin,
            source,
            usual_decimal(delimiter),
        )
        for role, position in positions.items()
    }
    return Table(columns, origin, source)


def _shrink(cells: pd.Series) -> pd.Series:
    return pd.Series(compact(cells.to_numpy())) if cells.dtype.kind in "biuf" else cells


def _overlong(row: int, source: str) -> InputError:
    return InputError(
        f"Row {row} of {source} has more cells than the header. Give every column a name, "
        "and put quotes around any value that contains the separator."
    )


def _require_rows(rows: Array, source: str) -> None:
    if not len(rows):
        raise InputError(f"{source} has a header but no rows of data.")


def _from_frame(
    frame: pd.DataFrame, roles: Roles, source: str, first_row: int = 1, notes: Sequence[str] = ()
) -> Table:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    headers = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    positions = roles.match(headers, source)
    keep = frame.notna().any(axis=1).to_numpy()
    rows = np.flatnonzero(keep) + first_row
    _require_rows(rows, source)
    columns = {
        role: Column(frame.iloc[:, position][keep], tidy(headers[position]), rows, source)
        for role, position in positions.items()
    }
    return Table(columns, rows, source, tuple(notes))


def _read_excel(path: Path, roles: Roles) -> Table:
    import_extra("openpyxl", "excel", "Reading Excel")
    with _parsing(path, "an Excel workbook"):
        sheets = pd.read_excel(
            path,
            sheet_name=None,
            header=None,
            dtype=object,
            engine="openpyxl",
            keep_default_na=False,
            na_values=[""],
        )
    heads = {
        name: sheet.head(_HEADER_SEARCH_ROWS).to_numpy(dtype=object, na_value="").tolist()
        for name, sheet in sheets.items()
    }
    name, above = _find_header(heads, roles, str(path))
    frame = sheets[name].iloc[above + 1 :].set_axis(heads[name][above], axis=1)
    notes = [f"Only sheet {show(name)} of the workbook was read."] * (len(sheets) > 1)
    return _from_frame(frame, roles, str(path), above + 2, notes)


def _read_stata(path: Path, roles: Roles) -> Table:
    """Value labels stand in for their codes where they name firms, or are themselves numbers."""
    with _parsing(path, "a Stata file"):
        frame = pd.read_stata(path, convert_categoricals=False)
        with pd.read_stata(path, iterator=True) as reader:
            labelled = bool(reader.value_labels())
    notes = []
    for role, position in roles.match(list(frame.columns), str(path)).items():
        if not labelled or role == roles.layout.unit:
            continue
        name = frame.columns[position]
        # pandas refuses labels that repeat; the codes then stand.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            labels = pd.read_stata(path, columns=[name])[name]
            if isinstance(labels.dtype, pd.CategoricalDtype):
                meaningful = role == "firm" or all(map(is_number, labels.cat.categories))
                frame[name] = labels if meaningful else frame[name]
                notes.append(
                    f"{show(name)} was read by its {'value labels' if meaningful else 'codes'}."
                )
    return _from_frame(frame, roles, str(path), notes=notes)
