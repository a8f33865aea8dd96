"""The columns that a model needs, from a file of any format or from a DataFrame."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mpec_npl.data.layout import Columns
from mpec_npl.data.readers import frames
from mpec_npl.data.readers.cells import show, to_numbers
from mpec_npl.data.readers.delimited import read_delimited
from mpec_npl.data.readers.files import PathLike, open_text, reading
from mpec_npl.data.readers.formats import format_of, unpacked
from mpec_npl.data.readers.headers import Roles, positions
from mpec_npl.data.readers.selection import select
from mpec_npl.data.readers.table import HEADER_SEARCH_ROWS, Table, find_header, first_data_row
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace


def read_table(source: PathLike | pd.DataFrame, roles: Roles) -> Table:
    """Read a table of any format, which is told from the file's first bytes."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, roles, "the DataFrame (rows counted from 1)")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the data as a path or a DataFrame, not {type(source).__name__}.")
    with reading(source) as given, unpacked(given) as path:
        name = str(given)
        match kind := format_of(path):
            case "stata":
                return _from_stata(path, roles, name)
            case "parquet":
                return _from_frame(frames.read_parquet(path, name), roles, name)
            case "xlsx" | "workbook":
                return _from_sheets(*frames.read_workbook(path, name, kind == "xlsx"), roles, name)
            case "rds" | "rdata":
                return _from_objects(frames.read_r(path, name, kind == "rdata"), roles, name)
            case "matlab":
                return _from_objects(frames.read_matlab(path, name), roles, name)
        with open_text(path, name) as text:
            return read_delimited(text, roles, name)


def read_covariates(source: PathLike, names: Sequence[str]) -> pd.DataFrame:
    """The named columns of a table with a row for each market."""
    if not names:
        raise InputError("The model has no covariates. Leave out the file of them.")
    table = read_table(source, _Covariates(Columns(), ChoiceSpace({}, 1, 2, names), {}))
    if "market" in table.cells:
        markets = table.pop("market")
        if (total := markets.cells.astype(str).str.fullmatch(r"(?i)\s*(total|sum)s?\s*")).any():
            raise markets.error(int(total.argmax()), "this is a total. Remove the row.")
    values = {}
    for name in names:
        values[name] = to_numbers(column := table.pop(name)).astype(float)
        if (missing := np.isnan(values[name])).any():
            raise column.error(missing.argmax(), "the value is missing. Fill it in.")
    return pd.DataFrame(values)


class _Covariates(Roles):
    """The roles of a table that holds no choices."""

    def match(self, headers: Sequence[str], source: str) -> dict[str, int]:
        found = {name: self.find(name, headers, source) for name in self.shared}
        if lacking := [name for name, position in found.items() if position is None]:
            raise InputError(f"Found no column {show(lacking[0])} in {source}. Add it.")
        found["market"] = self.find("market", headers, source)
        return {name: position for name, position in found.items() if position is not None}


def _from_frame(frame: pd.DataFrame, roles: Roles, source: str, first_row: int = 1) -> Table:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    headers = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    selection = select(headers, roles, source)
    keep = frame.notna().any(axis=1).to_numpy()
    columns = {position: frame.iloc[keep, position] for position in selection.used}
    return Table(selection, columns, np.flatnonzero(keep) + first_row, first_row, source)


def _from_sheets(
    sheets: Mapping[str, pd.DataFrame], hidden: Collection[str], roles: Roles, source: str
) -> Table:
    """The visible sheet whose header fits best. A hidden one is read only if none fits at all."""
    heads = {
        name: sheet.head(HEADER_SEARCH_ROWS).to_numpy(dtype=object, na_value="").tolist()
        for name, sheet in sheets.items()
    }
    visible = {name: rows for name, rows in heads.items() if name not in hidden}
    fits = any(roles.score(row) > 1 for rows in visible.values() for row in rows)
    name, above = find_header(visible if fits else {**visible, **heads}, roles, source)
    headers, first = heads[name][above], above + 1
    if (start := first_data_row(heads[name], above, roles)) is not None:
        headers, first = positions(len(headers)), start
    frame = sheets[name].iloc[first:].set_axis(headers, axis=1)
    table = _from_frame(frame, roles, source, first + 1)
    if name in hidden:
        table.warnings.append(f"The data came from sheet {show(name)}, which is hidden.")
    elif len(sheets) > 1:
        table.notes.insert(0, f"Only sheet {show(name)} of the workbook was read.")
    return table


def _from_objects(tables: Mapping[str, pd.DataFrame], roles: Roles, source: str) -> Table:
    """The table whose names fit best, and of those the largest."""
    if not tables:
        raise InputError(f"{source} holds no table. Save a data frame, a matrix or named vectors.")
    name = max(tables, key=lambda k: (roles.score(list(tables[k].columns)), tables[k].size))
    table = _from_frame(tables[name], roles, source)
    if len(tables) > 1:
        table.notes.insert(0, f"Of the file's variables, only {show(name)} was read.")
    return table


def _from_stata(path: Path, roles: Roles, source: str) -> Table:
    frame, notes = frames.read_stata(path, source), []
    for role, own in select(list(frame.columns), roles, source).positions.items():
        for name in frame.columns[own if role != roles.layout.unit else []]:
            frame[name], remarks = frames.apply_labels(path, frame[name], names=role == "firm")
            notes += remarks
    table = _from_frame(frame, roles, source)
    table.notes += notes
    return table
