"""From what was typed to the library's objects."""

from pathlib import Path
from typing import Any

from mpec_npl.assignments import read_assignments, split_assignments
from mpec_npl.cli.options import Many, Shared
from mpec_npl.data.readers.ccps import read_ccps
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.result import Result
from mpec_npl.loading import load
from mpec_npl.problem import Problem
from mpec_npl.tables import printable


def read_inputs(
    formulation: str, data: Path | None, shared: Shared
) -> tuple[Problem, Sample | None]:
    """The problem, and the sample if there are data. It says what was read."""
    settings = read_settings(shared.settings)
    problem, sample = load(formulation, **settings), None
    if data is not None:
        columns = split_assignments(shared.column or [], "--column")
        cuts = read_assignments(shared.bins or [], "--bins")
        sample = problem.read(data, columns, drop_missing=shared.drop_missing, bins=cuts)
        print(printable(repr(sample)), flush=True)
        problem = problem.given(sample)
    elif shared.column or shared.bins or shared.drop_missing:
        raise InputError("--column, --bins and --drop-missing describe data. Name a DATA file.")
    problem = problem.fix(**read_assignments(shared.fix or [], "--fix")).free(*shared.free or [])
    for name, ends in read_assignments(shared.bound or [], "--bound").items():
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError(f"--bound needs both ends, as in {name}=0,inf.")
        problem = problem.update(name, lower=ends[0], upper=ends[1])
    for name, value in settings.items():
        if sample is not None and name in problem.names:
            print(printable(f"{name} is still estimated. To hold it, use --fix {name}={value}."))
    return problem, sample


def read_settings(settings: Many) -> dict[str, Any]:
    """A formulation's arguments, from `--set`."""
    return read_assignments(settings or [], "--set")


def read_ccp_file(path: Path, sample: Sample) -> Any:
    """The CCPs of a saved result, or of a table."""
    return Result.load(path).ccp if path.suffix == ".json" else read_ccps(path, sample.space)
