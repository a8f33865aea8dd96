"""`run`, `bench` and `report`."""

import dataclasses
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from mpec_npl.assignments import read_assignments, read_value, split_assignments
from mpec_npl.cli import options
from mpec_npl.cli.output import aside, print_json
from mpec_npl.errors import InputError
from mpec_npl.tables import printable


def run(
    study: options.Study,
    folder: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The default is results/STUDY."),
    ] = None,
    replications: Annotated[int | None, typer.Option(help="Override the study's own.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes. The default is one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run a comparison study, or resume one, and write its report."""
    from mpec_npl.study.design.specification import Study
    from mpec_npl.study.execution import runner

    folder = folder or Path("results", Path(study).stem)
    with aside(as_json):
        specification = Study.load(study)
        if replications is not None:
            specification = dataclasses.replace(specification, replications=replications)
        with _progress_bar() as progress:
            runner.run(
                specification, folder, workers=workers, scheduler=scheduler, progress=progress
            )
    report(folder, as_json=as_json)


def bench(
    formulation: options.Formulation,
    methods: Annotated[
        list[str], options.repeated("--method", "METHOD", "A method to time; repeat it.", "-m")
    ],
    folder: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The default is results/bench-NAME."),
    ] = None,
    grid: Annotated[
        options.Many, options.repeated("--grid", "NAME=V1,V2,...", "An argument that varies.")
    ] = None,
    markets: Annotated[str, typer.Option(metavar="M1,M2,...", help="Sample sizes.")] = "2000",
    periods: Annotated[str, typer.Option(metavar="T1,T2,...", help="Periods of a market.")] = "1",
    settings: options.Set = None,
    repeats: Annotated[int, typer.Option(help="Timed fits, after one to warm up.")] = 5,
    timeout: Annotated[float, typer.Option(help="Seconds for a method on a cell.")] = 600,
    threads: Annotated[int, typer.Option(help="For BLAS and compiled kernels.")] = 1,
    se: Annotated[str, typer.Option(help="Standard errors, which count as scoring.")] = "expected",
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Time methods over a grid of sizes, or resume that, and write the report."""
    from mpec_npl.study.execution.bench import bench

    folder = folder or Path("results", f"bench-{Path(formulation).stem}")
    axes = {
        name: [read_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
        for name, text in split_assignments(grid or [], "--grid").items()
    }
    for size in axes.keys() & {"markets", "periods"}:
        raise InputError(f"{size} is not an argument of the formulation. Use --{size} instead.")
    with aside(as_json), _progress_bar() as progress:
        bench(
            formulation, methods, folder, repeats=repeats, threads=threads, progress=progress,
            grid=axes, set=read_assignments(settings or [], "--set"), markets=read_value(markets),
            periods=read_value(periods), timeout=timeout, se=se, seed=seed,
        )  # fmt: skip
    report(folder, as_json=as_json)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a study.")],
    number: Annotated[
        int | None, typer.Option("--run", metavar="N", help="An earlier run, into DIR/run-N.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write the report of a study, finished or not."""
    from mpec_npl.report.study import Report

    found = Report(folder, run=number)
    if not as_json:
        print(found, flush=True)
    page = found.write()
    if as_json:
        print_json(found.to_dict() | {"report": str(page)})
    else:
        print(f"\nWrote the report: {printable(str(page))}")


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, which appears once the study has passed its checks.

    Ctrl-C inside it ends the command with a message.
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (
        "Fits",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)

    def show(stored: int, planned: int) -> None:
        if not bar.task_ids:
            bar.add_task("", total=planned, completed=stored)
            bar.start()
        bar.update(bar.task_ids[0], completed=stored)

    try:
        try:
            yield show
        finally:
            if bar.task_ids:
                bar.stop()
    except KeyboardInterrupt:
        print("Stopped. The finished fits are stored; run again to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
