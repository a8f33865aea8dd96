"""The files of other programs as DataFrames: Stata, spreadsheets, Parquet, R and Matlab."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpec_npl.data.readers.cells import is_number, show
from mpec_npl.data.readers.headers import positions
from mpec_npl.errors import InputError, import_extra

_MEANS_MISSING = re.compile(
    r"missing.*|n\.?/?a\.?|dk|niu|unknown|refus.*|do(n.?t| not) know.*|no (answer|data|response)"
    r"|not (applicable|available|known|reported|stated|in universe)|inapplicable|suppressed"
)


@contextmanager
def parsing(source: str, kind: str, mend: str = "Save it again.") -> Iterator[None]:
    """Readers of binary formats raise all manner of errors on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {source} as {kind}: {error}. {mend}") from error


def read_workbook(path: Path, source: str, modern: bool) -> tuple[dict[str, Any], set[str]]:
    """The cells of every sheet, and the hidden sheets' names. `modern` means .xlsx."""
    import_extra("openpyxl" if modern else "python_calamine", "excel", f"Reading {source}")
    with parsing(source, "a workbook"), path.open("rb") as file:
        book: Any = pd.ExcelFile(file, engine="openpyxl" if modern else "calamine")
        if modern:
            hidden = {s.title for s in book.book.worksheets if s.sheet_state != "visible"}
        else:
            hidden = {s.name for s in book.book.sheets_metadata if "Hidden" in str(s.visible)}
        sheets = book.parse(None, header=None, dtype=object, keep_default_na=False, na_values=[""])
    return sheets, hidden


def read_parquet(path: Path, source: str) -> pd.DataFrame:
    """A Parquet file."""
    import_extra("pyarrow", "parquet", "Reading Parquet")
    with parsing(source, "a Parquet file"):
        return pd.read_parquet(path)


def read_stata(path: Path, source: str) -> pd.DataFrame:
    """A Stata file, with the codes of labelled values."""
    with parsing(source, "a Stata file"):
        return pd.read_stata(path, convert_categoricals=False)


def apply_labels(path: Path, codes: pd.Series, names: bool) -> tuple[pd.Series, list[str]]:
    """A Stata column as its value labels mean it, and notes on that.

    Labels stand in for their codes where they are `names`, or are themselves numbers. A code with
    a label such as "Missing" is missing.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            labels = pd.read_stata(path, columns=[str(codes.name)])[codes.name]
    except ValueError:  # pandas refuses labels that repeat; the codes then stand
        return codes, []
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return codes, []
    lacking = [k for k in labels.cat.categories if _MEANS_MISSING.fullmatch(str(k).lower().strip())]
    notes = [
        f"In {show(codes.name)}, the code {show(codes[labels == label].iloc[0])} has the label "
        f"{show(label)}, and so counts as missing."
        for label in lacking
    ]
    codes, labels = codes.mask(labels.isin(lacking)), labels.cat.remove_categories(lacking)
    meaningful = names or all(map(is_number, labels.cat.categories))
    if any(isinstance(label, str) for label in labels.cat.categories):
        notes.append(f"{show(codes.name)} was read by its {['codes', 'value labels'][meaningful]}.")
    return labels if meaningful else codes, notes


def read_r(path: Path, source: str, workspace: bool) -> dict[str, pd.DataFrame]:
    """The tables in an .rds file, or in an .RData `workspace`."""
    rdata = import_extra("rdata", "r", f"Reading {source}")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s"),
    }
    with parsing(source, "an R file"):
        read = rdata.read_rda if workspace else rdata.read_rds
        content = read(path, constructor_dict=classes, default_encoding="utf8")
        return _tables(content if isinstance(content, Mapping) else {"data": content})


def read_matlab(path: Path, source: str) -> dict[str, pd.DataFrame]:
    """The tables that a .mat file's variables make up."""
    with parsing(source, "a Matlab file", _MATLAB_MEND):
        return _tables(matlab_variables(path, source))


_MATLAB_MEND = "Save plain vectors, a matrix or a struct of vectors with save(…, '-v7')."


def matlab_variables(path: Path, source: str) -> dict[str, Any]:
    """A .mat file's variables, with structs as dicts."""
    from scipy.io import loadmat, matlab

    with parsing(source, "a Matlab file", _MATLAB_MEND):
        content = loadmat(path, simplify_cells=True, appendmat=False)
    if any(isinstance(value, matlab.MatlabOpaque) for value in content.values()):
        raise InputError(
            f"{source} holds a Matlab object, such as a table, that only Matlab can read. Save "
            "table2struct(T, 'ToScalar', true) in its place, or use writetable."
        )
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _tables(variables: Mapping[Any, Any]) -> dict[str, pd.DataFrame]:
    """Variables of one height make a table. The columns of a matrix x are x1, x2 and so on."""
    tables: dict[str, pd.DataFrame] = {}
    heights: dict[int, dict[str, Any]] = {}
    for name, value in variables.items():
        if isinstance(value, Mapping):
            tables |= {f"{name}: {key}": table for key, table in _tables(value).items()}
        elif isinstance(value, pd.DataFrame):
            tables[str(name)] = value
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            tables[str(name)] = pd.DataFrame(value)
        elif hasattr(value, "coords") and value.ndim == 2 and value.dims[1] in value.coords:
            tables[str(name)] = value.to_pandas().reset_index(drop=True)  # R's named matrix
        elif getattr(value, "ndim", 0) in (1, 2) and hasattr(value, "__array__"):
            heights.setdefault(len(value), {})[str(name)] = value
    for group in heights.values():
        parts = [pd.DataFrame(np.asarray(v) if v.ndim == 2 else v) for v in group.values()]
        for name, part in zip(group, parts, strict=True):
            numbers = positions(part.shape[1])
            stem = name if len(group) > 1 else ""
            part.columns = pd.Index([stem + k for k in numbers] if len(numbers) > 1 else [name])
        tables[", ".join(group)] = pd.concat(parts, axis=1)
    return tables
