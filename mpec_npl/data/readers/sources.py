"""The columns that a model needs, from delimited text, Stata, Excel, Parquet or a DataFrame."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from mpec_npl.data.readers.cells import is_number, show
from mpec_npl.data.readers.delimited import read_delimited
from mpec_npl.data.readers.files import PathLike, open_text, reading
from mpec_npl.data.readers.headers import Roles
from mpec_npl.data.readers.table import HEADER_SEARCH_ROWS, Table, find_header
from mpec_npl.errors import InputError, import_extra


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
            return read_delimited(text, roles, str(path))


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    """Readers of binary formats raise all manner of errors on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f"Cannot read {path} as {kind}: {error}. Save it again.") from error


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
    cells = {role: frame.iloc[keep, position] for role, position in positions.items()}
    found = {role: headers[position] for role, position in positions.items()}
    return Table(cells, found, np.flatnonzero(keep) + first_row, first_row, source, notes=[*notes])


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
        name: sheet.head(HEADER_SEARCH_ROWS).to_numpy(dtype=object, na_value="").tolist()
        for name, sheet in sheets.items()
    }
    name, above = find_header(heads, roles, str(path))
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
