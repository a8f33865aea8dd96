"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


def repeated(flag: str, metavar: str, text: str, *aliases: str) -> Any:
    """An option that may be given many times."""
    return typer.Option(flag, *aliases, metavar=metavar, help=text, show_default=False)


Formulation = Annotated[
    str, typer.Argument(metavar="FORMULATION", help="A name from `mpec-npl list`, or a .py file.")
]
_DATA = "A text, Stata, Excel, Parquet, R or Matlab file."
Data = Annotated[Path, typer.Argument(metavar="DATA", help=_DATA)]
OptionalData = Annotated[Path | None, typer.Argument(metavar="[DATA]", help=_DATA)]
Study = Annotated[
    str, typer.Argument(metavar="STUDY", help="A name from `mpec-npl list`, or a .toml file.")
]

Many = list[str] | None
Set = Annotated[Many, repeated("--set", "NAME=VALUE", "An argument of the formulation.")]
Seed = Annotated[int, typer.Option(help="The seed of whatever is random.")]
Workers = Annotated[int, typer.Option(help="Processes for the bootstrap.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON and nothing else.")]
Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="FILE", help=".csv, .dta, .xlsx, .parquet, .mat, …"),
]
Method = Annotated[
    str | None, typer.Option("--method", "-m", help="How to estimate. The default is mle.")
]
Saved = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An estimate that was saved, in place of that.")
]
EstimateStarts = Annotated[
    str | None,
    typer.Option(metavar="auto|N", help="A search where one is called for, or so many starts."),
]


class Format(StrEnum):
    """How a table is printed."""

    TEXT = "text"
    MARKDOWN = "markdown"
    LATEX = "latex"
    HTML = "html"
    CSV = "csv"


Form = Annotated[Format, typer.Option("--format", help="How to print tables.")]


@dataclass(frozen=True, kw_only=True)
class Shared:
    """The options that describe a problem and its data."""

    settings: Set = None
    fix: Annotated[Many, repeated("--fix", "NAME=VALUE", "Hold a parameter at a value.")] = None
    free: Annotated[Many, repeated("--free", "NAME", "Estimate a parameter that is held.")] = None
    bound: Annotated[Many, repeated("--bound", "NAME=LOW,HIGH", "Bound one; inf is allowed.")] = (
        None
    )
    column: Annotated[
        Many, repeated("--column", "ROLE=NAME", "Your column, its position, or a stem.")
    ] = None
    bins: Annotated[Many, repeated("--bins", "NAME=N|CUTS", "Bin a continuous variable.")] = None
    drop_missing: Annotated[
        bool,
        typer.Option("--drop-missing", help="Leave out rows with missing values, and count them."),
    ] = False
    missing: Annotated[Many, repeated("--missing", "CODE", "A number that means missing.")] = None
    absent_as_inactive: Annotated[
        bool,
        typer.Option("--absent-as-inactive", help="In a long panel, a firm with no row is out."),
    ] = False
    bin_means: Annotated[
        bool, typer.Option("--bin-means", help="Give each bin its mean, in place of 1, 2, ….")
    ] = False


def with_shared(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a command's parameter `shared` as the options that it holds."""
    own, added = inspect.signature(command).parameters, inspect.signature(Shared).parameters
    parameters = [p for name, p in [*own.items(), *added.items()] if name != "shared"]

    def gather(**given: Any) -> None:
        command(shared=Shared(**{name: given.pop(name) for name in added}), **given)

    gather.__name__, gather.__doc__ = command.__name__, command.__doc__
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(gather)["__signature__"] = inspect.Signature(parameters)
    return gather
