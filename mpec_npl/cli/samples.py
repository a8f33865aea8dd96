"""`simulate` and `sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpec_npl.assignments import read_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, print_json
from mpec_npl.errors import InputError
from mpec_npl.tables import printable

if TYPE_CHECKING:
    from mpec_npl.data.sample import Sample


@options.with_shared
def simulate(
    shared: options.Shared,
    formulation: options.Formulation,
    output: options.Output,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA]", help="Data whose estimate and first states to start from."
        ),
    ] = None,
    markets: Annotated[
        int | None, typer.Option(help="Independent markets, or buses or firms.")
    ] = None,
    periods: Annotated[
        int | None, typer.Option(help="Periods of each market: by default one, or as in DATA.")
    ] = None,
    covariates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Covariates, with a row for each market.")
    ] = None,
    method: options.Method = None,
    result: options.Saved = None,
    starts: options.EstimateStarts = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Draw a sample at the true parameters, or at an estimate, and write it to a file."""
    from mpec_npl.cli.inputs import read_estimate
    from mpec_npl.counterfactuals.scenario import baseline
    from mpec_npl.data.readers.sources import read_covariates

    if markets is None and data is None and covariates is None:
        raise InputError("Say how many markets to draw with --markets, or name a DATA file.")
    problem, like, estimate = read_estimate(
        formulation, data, shared, method, result, starts, seed, as_json=as_json, quiet=as_json
    )
    with aside(as_json):
        settings: dict[str, Any] = {}
        if estimate is not None:
            scenario, _ = baseline(problem, estimate, like)
            settings = {"theta": estimate.theta, "equilibrium": scenario.ccp}
        if covariates is not None:
            settings["covariates"] = table = read_covariates(covariates, problem.space.covariates)
            markets = len(table) if markets is None else markets
        drawn = problem.simulate(markets, periods, seed=seed, like=like, **settings)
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
