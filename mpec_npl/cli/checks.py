"""`diagnose`, `verify` and `counterfactual`."""

from pathlib import Path
from typing import Annotated

import typer

from mpec_npl.assignments import read_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, conclude
from mpec_npl.errors import InputError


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
            "Your estimate, to four decimals. Without one, plain NPL is run.",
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
    from mpec_npl.cli.inputs import read_ccp_file, read_inputs
    from mpec_npl.diagnostics import verification

    values = read_assignments(theta or [], "--theta")
    with aside(as_json):
        problem, sample = read_inputs(formulation, data, shared)
        assert sample is not None
        given = None if ccp is None else read_ccp_file(ccp, sample)
        found = verification.verify(
            problem, sample, values or None, given, starts=starts, seed=seed
        )
    conclude(found, as_json, found.passed)


@options.with_shared
def counterfactual(
    shared: options.Shared,
    formulation: options.Formulation,
    change: Annotated[list[str], options.repeated("--change", "NAME=VALUE", "A new value.")],
    data: options.OptionalData = None,
    method: Annotated[
        str | None, typer.Option("--method", "-m", help="How to estimate. The default is mle.")
    ] = None,
    starts: Annotated[int, typer.Option(help="Starts of the estimate.")] = 1,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Change parameters, follow the equilibrium, and compare the stationary outcomes."""
    from mpec_npl.cli.inputs import read_inputs
    from mpec_npl.counterfactuals import counterfactual
    from mpec_npl.estimation.estimate import estimate
    from mpec_npl.estimators import registry

    changes = read_assignments(change, "--change")
    if method and data is None:
        raise InputError("--method needs data to estimate on. Name a DATA file.")
    with aside(as_json):
        estimator = registry.method(method or registry.DEFAULT)
        problem, sample = read_inputs(formulation, data, shared)
        result = None
        if sample is not None:
            result = estimate(problem, sample, estimator, starts=starts, seed=seed)
    if result and not result.success:
        conclude(result, as_json, success=False)
    with aside(as_json):
        found = counterfactual.counterfactual(problem, changes, result, sample=sample)
    conclude(found, as_json, found.success)
