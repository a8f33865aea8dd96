"""`estimate` and `profile`."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mpec_npl.assignments import read_value
from mpec_npl.cli import options
from mpec_npl.cli.answers import Level, Plot
from mpec_npl.cli.output import aside, conclude, print_json, render
from mpec_npl.errors import InputError


class Errors(StrEnum):
    """The kinds of standard error."""

    EXPECTED = "expected"
    OUTER = "outer"
    CLUSTER = "cluster"
    TRANSITIONS = "transitions"
    TRANSITIONS_EXPECTED = "transitions-expected"
    BOOTSTRAP = "bootstrap"
    NONE = "none"


@options.with_shared
def estimate(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    methods: Annotated[
        options.Many,
        options.repeated(
            "--method", "METHOD", "As in npl or q-npl:q=4,alpha=0.8. The default is mle.", "-m"
        ),
    ] = None,
    first_stage: Annotated[
        str,
        typer.Option(metavar="KIND|FILE", help="smoothed, frequency, logit, or a file of CCPs."),
    ] = "smoothed",
    starts: options.EstimateStarts = "auto",
    seed: options.Seed = 0,
    se: Annotated[Errors, typer.Option(help="The kind of standard error.")] = Errors.EXPECTED,
    draws: Annotated[
        int | None, typer.Option(help="Draws of --se bootstrap. The default is 200.")
    ] = None,
    workers: options.Workers = 1,
    form: options.Form = options.Format.TEXT,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each result there, as METHOD.json.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a model on data by one method, or by several side by side."""
    from mpec_npl.cli.inputs import read_ccp_file, read_inputs, read_starts
    from mpec_npl.estimation.bootstrap import bootstrap
    from mpec_npl.estimation.comparison import Comparison
    from mpec_npl.estimation.estimate import compare
    from mpec_npl.estimators import registry

    if draws is not None and se != Errors.BOOTSTRAP:
        raise InputError("--draws belongs to the bootstrap. Add --se bootstrap.")
    with aside(as_json or form != options.Format.TEXT):
        estimators = [registry.method(method) for method in methods or [registry.DEFAULT]]
        problem, sample = read_inputs(formulation, data, shared)
        assert sample is not None
        settings: dict[str, Any] = {
            "first_stage": first_stage,
            "starts": read_starts(starts),
            "seed": seed,
        }
        if Path(first_stage).suffix:
            settings["first_stage"] = read_ccp_file(Path(first_stage), sample)
        if se == Errors.BOOTSTRAP:
            settings |= {"workers": workers} | ({} if draws is None else {"draws": draws})
            results = Comparison(bootstrap(problem, sample, e, **settings) for e in estimators)
        else:
            results = compare(problem, sample, estimators, se=str(se), **settings)
    if as_json:
        print_json([result.to_dict() for result in results])
    else:
        table = results.summary() if len(results) > 1 else results[0].summary()
        print(render(table, form))
    if save is not None:
        for result in results:
            result.save(save / (re.sub(r"[^\w.=+-]", "_", result.method) + ".json"))
    raise typer.Exit(int(not all(result.success for result in results)))


@options.with_shared
def profile(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    parameter: Annotated[
        str, typer.Argument(metavar="PARAMETER", help="Its name. One that is held is set free.")
    ],
    values: Annotated[
        str | None, typer.Option(metavar="V1,V2,...", help="The values to show.")
    ] = None,
    level: Level = 0.95,
    method: options.Method = None,
    starts: options.EstimateStarts = "auto",
    seed: options.Seed = 0,
    plot: Plot = None,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """The highest likelihood at each value of one parameter, and the interval that it implies."""
    from mpec_npl.cli.inputs import read_inputs, read_starts
    from mpec_npl.estimation import profile
    from mpec_npl.estimators.registry import DEFAULT
    from mpec_npl.report.profile import plot_profile
    from mpec_npl.report.stability import check_plot_path

    if plot is not None:
        check_plot_path(plot)
    grid: Any = None if values is None else read_value(values)
    with aside(as_json or form != options.Format.TEXT):
        problem, sample = read_inputs(formulation, data, shared)
        assert sample is not None
        found = profile.profile(
            problem,
            sample,
            parameter,
            grid if isinstance(grid, list | None) else [grid],
            method=method or DEFAULT,
            level=level,
            starts=read_starts(starts),
            seed=seed,
        )
    try:
        conclude(found, as_json, found.success, form)
    finally:  # after the answer, which a failure to write must not cost
        if plot is not None and found.success:
            plot_profile(found, plot)
