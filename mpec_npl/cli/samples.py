"""`simulate` and `sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpec_npl.assignments import read_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, print_json
from mpec_npl.tables import printable

if TYPE_CHECKING:
    from mpec_npl.data.sample import Sample


def simulate(
    formulation: options.Formulation,
    markets: Annotated[int, typer.Option(help="Independent markets, or buses or firms.")],
    output: options.Output,
    periods: Annotated[int, typer.Option(help="Periods of each market.")] = 1,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Draw a sample at the true parameters, and write it to a file."""
    from mpec_npl.cli.inputs import read_settings
    from mpec_npl.loading import load

    with aside(as_json):
        drawn = load(formulation, **read_settings(settings)).simulate(markets, periods, seed=seed)
    _write(drawn, output, as_json)


def sample(
    study: options.Study,
    replication: Annotated[int, typer.Option(help="Its number, from 1.")],
    output: options.Output,
    cell: Annotated[
        options.Many, options.repeated("--cell", "NAME=VALUE", "A value that picks out the cell.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write out again one of the samples of a study."""
    from mpec_npl.study.design.specification import Study

    with aside(as_json):
        drawn = Study.load(study).sample(read_assignments(cell or [], "--cell"), replication)
    _write(drawn, output, as_json)


def _write(drawn: "Sample", output: Path, as_json: bool) -> None:
    from mpec_npl.data.export import write_sample

    write_sample(drawn, output)
    if as_json:
        print_json(
            {"file": str(output), "observations": drawn.observations, "markets": drawn.markets}
        )
    else:
        print(printable(f"{drawn} Wrote {output}."))
