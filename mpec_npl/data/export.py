"""Write a sample in a format that the readers take back."""

from pathlib import Path

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, import_extra
from mpec_npl.storage import replacing
from mpec_npl.tables import escape_spreadsheet

_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}


def write_sample(sample: Sample, path: Path) -> None:
    """Stata, Excel, Parquet or TSV by the suffix, and otherwise CSV."""
    frame, suffix = sample.to_frame(), path.suffix.lower()
    if suffix in _EXTRAS:
        import_extra(*_EXTRAS[suffix], f"Writing {path}")
    if suffix not in (".dta", ".parquet"):
        frame = frame.rename(columns=escape_spreadsheet)
    with replacing(path) as draft:
        try:
            if suffix == ".dta":
                frame.to_stata(draft, write_index=False, version=118)
            elif suffix == ".xlsx":
                frame.to_excel(draft, index=False)
            elif suffix == ".parquet":
                frame.to_parquet(draft, index=False)
            else:
                frame.to_csv(
                    draft, index=False, sep="\t" if suffix == ".tsv" else ",", compression=None
                )
        except ValueError as error:
            raise InputError(f"Cannot write {path}: {error}. Write a CSV file instead.") from None
