"""`diagnose` and `verify`."""

from pathlib import Path
from typing import Annotated

import typer

from mpec_npl.assignments import read_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, conclude


@options.with_shared
def diagnose(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.OptionalData = None,
    grid: Annotated[
        str | None, typer.Option(metavar="NAME=V1,V2,...", help="Radii at these values too.")
    ] = None,
    markets: Annotated[
        int | None, typer.Option(help="The sample size of the asymptotic standard deviations.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the eigenvalues: .png, .pdf or .svg.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Bootstrap draws, with data.")] = None,
    workers: options.Workers = 1,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Is NPL stable here, how precise is each method, and which should you use?"""
    from mpec_npl.cli.inputs import read_inputs
    from mpec_npl.diagnostics import diagnosis
    from mpec_npl.report.stability import check_plot_path, plot_diagnosis

    if plot is not None:
        check_plot_path(plot)
    axis = read_assignments([grid or ""], "--grid")
    axis = {name: value if isinstance(value, list) else [value] for name, value in axis.items()}
    with aside(as_json):
        problem, sample = read_inputs(formulation, data, shared)
        found = diagnosis.diagnose(
            problem,
            sample,
            grid=axis or None,
            markets=markets,
            draws=draws,
            workers=workers,
            seed=seed,
        )
    try:
        conclude(found, as_json, found.success)
    finally:  # after the answer, which a failure to write must not cost
        if plot is not None:
            plot_diagnosis(found, plot)


@options.with_shared
def verify(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    theta: Annotated[
        options.Many,
        options.repeated(
            "--theta",
            "NAME=VALUE",
            "Your estimate: by name, as a list, or a file. Without one, plain NPL is run.",
        ),
    ] = None,
    ccp: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your CCPs: a table, or a saved result.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(help="Starts of the search for fixed points.")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Check an NPL estimate against other fixed points and the constrained MLE."""
    from mpec_npl.cli.inputs import read_ccp_file, read_inputs, read_theta
    from mpec_npl.diagnostics import verification

    with aside(as_json):
        problem, sample = read_inputs(formulation, data, shared)
        assert sample is not None
        values = read_theta(theta, len(problem.names))
        given = None if ccp is None else read_ccp_file(ccp, sample)
        found = verification.verify(problem, sample, values, given, starts=starts, seed=seed)
    conclude(found, as_json, found.passed)
