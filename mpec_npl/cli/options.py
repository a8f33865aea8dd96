"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def repeated(flag: str, metavar: str, text: str, *aliases: str) -> Any:
    """An option that may be given many times."""
    return typer.Option(flag, *aliases, metavar=metavar, help=text, show_default=False)


Formulation = Annotated[
    str, typer.Argument(metavar="FORMULATION", help="A name from `mpec-npl list`, or a .py file.")
]
_DATA = "A CSV, TSV, Stata, Excel or Parquet file."
Data = Annotated[Path, typer.Argument(metavar="DATA", help=_DATA)]
OptionalData = Annotated[Path | None, typer.Argument(metavar="[DATA]", help=_DATA)]
Study = Annotated[
    str, typer.Argument(metavar="STUDY", help="A name from `mpec-npl list`, or a .toml file.")
]

Many = list[str] | None
Set = Annotated[Many, repeated("--set", "NAME=VALUE", "An argument of the formulation.")]
Fix = Annotated[Many, repeated("--fix", "NAME=VALUE", "Hold a parameter at a value.")]
Free = Annotated[Many, repeated("--free", "NAME", "Estimate a parameter that the model holds.")]
Bound = Annotated[Many, repeated("--bound", "NAME=LOW,HIGH", "Bound a parameter; inf is allowed.")]
Column = Annotated[Many, repeated("--column", "ROLE=NAME", "Your name for a column, or a stem.")]
Bins = Annotated[Many, repeated("--bins", "NAME=N|CUTS", "Bin a continuous state variable.")]
DropMissing = Annotated[
    bool, typer.Option("--drop-missing", help="Leave out rows with missing values, and count them.")
]
Seed = Annotated[int, typer.Option(help="The seed of whatever is random.")]
Workers = Annotated[int, typer.Option(help="Processes for the bootstrap.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON and nothing else.")]
Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="FILE", help=".csv, .tsv, .dta, .xlsx or .parquet."),
]
