"""`types`."""

from pathlib import Path
from typing import Annotated

import typer

from mpec_npl.cli import options
from mpec_npl.cli.output import aside, conclude
from mpec_npl.tables import escape_spreadsheet


@options.with_shared
def types(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write each market's probabilities."),
    ] = None,
    method: options.Method = None,
    result: options.Saved = None,
    starts: options.EstimateStarts = None,
    seed: options.Seed = 0,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """With --set types=H: each market's likely type, and AIC and BIC for up to H types."""
    from mpec_npl.cli.inputs import read_estimate, read_starts
    from mpec_npl.data.export import write_frame
    from mpec_npl.diagnostics.types import market_types

    quiet = as_json or form != options.Format.TEXT
    problem, sample, estimate = read_estimate(
        formulation, data, shared, method, result, starts, seed, as_json=as_json, quiet=quiet
    )
    assert sample is not None
    with aside(quiet):
        found = market_types(problem, sample, estimate, starts=read_starts(starts), seed=seed)
    try:
        conclude(found, as_json, success=True, form=form)
    finally:  # after the answer, which a failure to write must not cost
        if output is not None:
            table = found.posteriors
            if {".csv", ".tsv", ".txt", ".xlsx"} & {*map(str.lower, output.suffixes)}:
                table = table.map(lambda x: escape_spreadsheet(x) if isinstance(x, str) else x)
            write_frame(table, output)
