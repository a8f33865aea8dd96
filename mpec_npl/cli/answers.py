"""`fit`, `forecast`, `counterfactual` and `table`: what follows from an estimate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpec_npl.assignments import read_assignments, split_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, conclude, print_json, render
from mpec_npl.errors import InputError

Change = Annotated[
    options.Many,
    options.repeated("--change", "NAME=VALUE", "A new value of a parameter or an argument."),
]
Scale = Annotated[options.Many, options.repeated("--scale", "NAME=FACTOR", "Multiply a value.")]
Outcomes = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A .py file whose functions f(x, a) are further outcomes."),
]
Level = Annotated[float, typer.Option(help="The level of the intervals.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .pdf or .svg.")]


@options.with_shared
def fit(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    method: options.Method = None,
    result: options.Saved = None,
    starts: options.EstimateStarts = None,
    seed: options.Seed = 0,
    plot: Plot = None,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """Compare what the markets did with what an estimate predicts, and test the fit."""
    from mpec_npl.cli.inputs import read_estimate
    from mpec_npl.diagnostics.fit import goodness_of_fit
    from mpec_npl.report.answers import plot_fit
    from mpec_npl.report.stability import check_plot_path

    if plot is not None:
        check_plot_path(plot)
    quiet = as_json or form != options.Format.TEXT
    problem, sample, estimate = read_estimate(
        formulation, data, shared, method, result, starts, seed, as_json=as_json, quiet=quiet
    )
    assert sample is not None
    with aside(quiet):
        found = goodness_of_fit(problem, sample, estimate)
    try:
        conclude(found, as_json, success=True, form=form)
    finally:  # after the answer, which a failure to write must not cost
        if plot is not None:
            plot_fit(found, plot)


@options.with_shared
def forecast(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.Data,
    periods: Annotated[int, typer.Option(help="How many periods to look ahead.")],
    change: Change = None,
    scale: Scale = None,
    outcomes: Outcomes = None,
    level: Level = 0.95,
    method: options.Method = None,
    result: options.Saved = None,
    starts: options.EstimateStarts = None,
    seed: options.Seed = 0,
    plot: Plot = None,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """The path of every outcome from where the markets now stand, with and without a change."""
    from mpec_npl.cli.inputs import read_estimate
    from mpec_npl.counterfactuals import forecast
    from mpec_npl.report.answers import plot_forecast
    from mpec_npl.report.stability import check_plot_path

    if plot is not None:
        check_plot_path(plot)
    quiet = as_json or form != options.Format.TEXT
    with aside(quiet):
        question = _question(change, scale, outcomes, level)
    problem, sample, estimate = read_estimate(
        formulation, data, shared, method, result, starts, seed, as_json=as_json, quiet=quiet
    )
    assert sample is not None
    with aside(quiet):
        found = forecast.forecast(problem, sample, estimate, periods=periods, **question)
    try:
        conclude(found, as_json, found.success, form)
    finally:
        if plot is not None:
            plot_forecast(found, plot)


@options.with_shared
def counterfactual(
    shared: options.Shared,
    formulation: options.Formulation,
    data: options.OptionalData = None,
    change: Change = None,
    scale: Scale = None,
    outcomes: Outcomes = None,
    level: Level = 0.95,
    method: options.Method = None,
    result: options.Saved = None,
    starts: options.EstimateStarts = None,
    seed: options.Seed = 0,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """Change the model, follow the equilibrium, and compare the outcomes in the long run."""
    from mpec_npl.cli.inputs import read_estimate
    from mpec_npl.counterfactuals import counterfactual

    if not change and not scale:
        raise InputError("Say what changes, with --change NAME=VALUE or --scale NAME=FACTOR.")
    quiet = as_json or form != options.Format.TEXT
    with aside(quiet):
        question = _question(change, scale, outcomes, level)
    problem, sample, estimate = read_estimate(
        formulation, data, shared, method, result, starts, seed, as_json=as_json, quiet=quiet
    )
    with aside(quiet):
        found = counterfactual.counterfactual(problem, result=estimate, sample=sample, **question)
    conclude(found, as_json, found.success, form)


def _question(
    change: options.Many, scale: options.Many, outcomes: Path | None, level: float
) -> dict[str, Any]:
    from mpec_npl.cli.inputs import read_outcome_file

    return {
        "changes": read_assignments(change or [], "--change"),
        "scale": read_assignments(scale or [], "--scale"),
        "outcomes": None if outcomes is None else read_outcome_file(outcomes),
        "level": level,
    }


def table(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Files that estimate --save wrote.")
    ],
    heading: Annotated[
        options.Many, options.repeated("--heading", "TEXT", "A column's heading, in order.")
    ] = None,
    label: Annotated[
        options.Many, options.repeated("--label", "NAME=TEXT", "What to call a parameter.")
    ] = None,
    digits: Annotated[int, typer.Option(help="Decimals of the estimates.")] = 3,
    stars: Annotated[bool, typer.Option("--stars", help="Mark 10%, 5% and 1%.")] = False,
    title: Annotated[str, typer.Option(help="The caption.")] = "",
    note: Annotated[options.Many, options.repeated("--note", "TEXT", "A note below.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write .tex, .html, .md or .csv too."),
    ] = None,
    form: options.Form = options.Format.TEXT,
    as_json: options.Json = False,
) -> None:
    """Saved results side by side, as a paper prints them."""
    from mpec_npl.estimation.result import Result
    from mpec_npl.report import paper

    found = paper.table(
        [Result.load(path) for path in results],
        headings=heading,
        labels=split_assignments(label or [], "--label"),
        digits=digits,
        stars=stars,
        title=title,
        notes=note or (),
    )
    if as_json:
        print_json(found.to_dict())
    else:
        print(render(found, form))
    if output is not None:
        found.save(output)
