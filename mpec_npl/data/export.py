"""Write a sample in a format that the readers take back."""

import re
import warnings
from pathlib import Path

import pandas as pd

from mpec_npl.data.readers.headers import header_key
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, import_extra
from mpec_npl.storage import replacing
from mpec_npl.tables import escape_spreadsheet

_EXTRAS = {
    ".xlsx": ("openpyxl", "excel"),
    ".parquet": ("pyarrow", "parquet"),
    ".rds": ("rdata", "r"),
}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


def write_sample(sample: Sample, path: Path) -> None:
    """The observations, as `write_frame` writes them."""
    write_frame(sample.to_frame(), path)


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Stata, Excel, Parquet, R, Matlab or TSV by the suffix, and otherwise CSV."""
    suffix = path.suffix.lower()
    if suffix in _EXTRAS:
        import_extra(*_EXTRAS[suffix], f"Writing {path}")
    with replacing(path) as draft:
        try:
            _write(frame, draft, path)
        except ValueError as error:
            raise InputError(f"Cannot write {path}: {error}. Write a CSV file instead.") from None


def _write(frame: pd.DataFrame, draft: Path, path: Path) -> None:
    match suffix := path.suffix.lower():
        case ".dta":
            with warnings.catch_warnings(action="ignore"):  # of a reserved word's underscore
                _identifiers(frame, 32).to_stata(draft, write_index=False, version=118)
        case ".mat":
            from scipy.io import savemat

            columns = {k: v.to_numpy(float) for k, v in _identifiers(frame, 63).items()}
            savemat(draft, columns, appendmat=False, oned_as="column", do_compression=True)
        case ".rds":
            import rdata

            rdata.write_rds(draft, frame.astype(float))
        case ".parquet":
            frame.to_parquet(draft, index=False)
        case ".xlsx":
            frame.rename(columns=escape_spreadsheet).to_excel(draft, index=False)
        case ".xls" | ".ods":
            raise ValueError(f"{suffix} files are read but not written")
        case _:
            packing = {"method": "zip", "archive_name": path.stem} if suffix == ".zip" else "infer"
            frame.rename(columns=escape_spreadsheet).to_csv(
                draft,
                index=False,
                sep="\t" if ".tsv" in map(str.lower, path.suffixes[-2:]) else ",",
                compression=packing if suffix in _COMPRESSED else None,  # type: ignore[arg-type]
            )


def _identifiers(frame: pd.DataFrame, longest: int) -> pd.DataFrame:
    """The table under names that Stata and Matlab take: without signs, as the readers allow."""
    names = [re.sub(r"\W", "_", name).lstrip("_") for name in frame.columns]
    keys = [header_key(name) for name in names]
    for old, new, key in zip(frame.columns, names, keys, strict=True):
        if not 0 < len(new) <= longest or (new != old and keys.count(key) > 1):
            raise ValueError(f"it cannot hold a column named {old!r}")
    return frame.set_axis(names, axis=1)
