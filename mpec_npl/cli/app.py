"""The `mpec-npl` command. Each command imports the library only when it runs."""

import os
import sys
from typing import Annotated

import typer

from mpec_npl.cli import answers, catalogue, checks, estimation, samples, studies, types
from mpec_npl.errors import InputError
from mpec_npl.lettering import SPELL_OUT
from mpec_npl.tables import printable
from mpec_npl.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(catalogue.list_catalogue)
app.command()(samples.simulate)
app.command()(estimation.estimate)
app.command()(estimation.profile)
app.command()(checks.diagnose)
app.command()(checks.verify)
app.command()(answers.fit)
app.command()(types.types)
app.command()(answers.counterfactual)
app.command()(answers.forecast)
app.command()(answers.table)
app.command()(studies.run)
app.command()(studies.bench)
app.command()(studies.report)
app.command()(samples.sample)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mpec-npl {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Estimate models whose choice probabilities solve a fixed point, by MPEC, NPL and more.

    Exit status: 0 success; 1 a method did not succeed or a verification failed; 2 bad input.
    """


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console has no θ
            stream.reconfigure(errors=SPELL_OUT)
    try:
        app(arguments, prog_name="mpec-npl")
    except SystemExit as ending:
        return int(ending.code or 0)
    except InputError as error:
        print(f"Error: {printable(str(error), keep=os.linesep)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("Error: out of memory. Use a smaller model or sample, or spectral.", file=sys.stderr)
        return 2
    return 0
