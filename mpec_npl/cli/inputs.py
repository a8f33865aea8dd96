"""From what was typed to the library's objects."""

import inspect
import math
import re
from pathlib import Path
from typing import Any

from mpec_npl.assignments import read_assignments, read_value, split_assignments
from mpec_npl.cli.options import Many, Shared
from mpec_npl.cli.output import aside, conclude
from mpec_npl.data.readers.ccps import read_ccps
from mpec_npl.data.readers.matrices import read_block
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.result import Result
from mpec_npl.estimators import registry
from mpec_npl.loading import load
from mpec_npl.problem import Problem
from mpec_npl.scripts import Script
from mpec_npl.tables import printable


def read_inputs(
    formulation: str, data: Path | None, shared: Shared
) -> tuple[Problem, Sample | None]:
    """The problem, and the sample if there are data. It says what was read."""
    settings = read_settings(shared.settings)
    problem, sample = load(formulation, **settings), None
    reading: dict[str, Any] = {
        "columns": split_assignments(shared.column or [], "--column"),
        "bins": read_assignments(shared.bins or [], "--bins"),
        "missing": [code for text in shared.missing or [] for code in _numbers(text, "--missing")],
        "drop_missing": shared.drop_missing,
        "absent_as_inactive": shared.absent_as_inactive,
        "bin_means": shared.bin_means,
    }
    if data is not None:
        sample = problem.read(data, **reading)
        print(printable(repr(sample)), flush=True)
        problem = problem.given(sample)
    elif any(reading.values()):
        raise InputError(
            "--column, --bins, --drop-missing and the like need a DATA file. Name one."
        )
    problem = problem.fix(**read_assignments(shared.fix or [], "--fix")).free(*shared.free or [])
    for name, ends in read_assignments(shared.bound or [], "--bound").items():
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError(f"--bound needs both ends, as in {name}=0,inf.")
        problem = problem.update(name, lower=ends[0], upper=ends[1])
    for name, value in settings.items():
        if sample is not None and name in problem.names:
            print(printable(f"{name} is still estimated. To hold it, use --fix {name}={value}."))
    return problem, sample


def read_estimate(
    formulation: str,
    data: Path | None,
    shared: Shared,
    method: str | None,
    saved: Path | None,
    starts: str | None,
    seed: int,
    *,
    as_json: bool,
    quiet: bool,
) -> tuple[Problem, Sample | None, Result | None]:
    """The inputs with their estimate, saved or made now. One that failed ends the command."""
    if saved is not None and (method or starts is not None):
        raise InputError("--result is an estimate already. Leave out --method and --starts.")
    if data is None and (method or starts not in (None, "1")):
        raise InputError("--method and --starts need data to estimate on. Name a DATA file.")
    with aside(quiet):
        estimator = registry.method(method or registry.DEFAULT)
        problem, sample = read_inputs(formulation, data, shared)
        result = None if saved is None else Result.load(saved)
        if result is None and sample is not None:
            result = estimate(problem, sample, estimator, starts=read_starts(starts), seed=seed)
    if result and not result.success:
        conclude(result, as_json, success=False)
    return problem, sample, result


def read_starts(text: str | None) -> Any:
    """`--starts` as `estimate` takes it."""
    text = "auto" if text is None else text.strip()
    return int(text) if re.fullmatch(r"[+-]?\d{1,18}", text) else text


def read_settings(settings: Many) -> dict[str, Any]:
    """A formulation's arguments, from `--set`."""
    return read_assignments(settings or [], "--set")


def read_ccp_file(path: Path, sample: Sample) -> Any:
    """The CCPs of a saved result, or of a table."""
    return Result.load(path).ccp if path.suffix == ".json" else read_ccps(path, sample.space)


def read_theta(texts: Many, size: int) -> dict[str, Any] | list[float] | None:
    """θ from NAME=VALUE pairs, from `size` numbers in the printed order, or from a file of them."""
    if not texts or any("=" in text for text in texts):
        return read_assignments(texts or [], "--theta") or None
    if len(texts) == 1 and re.search(r"\.[A-Za-z]\w\w", texts[0]):
        if texts[0].endswith(".json"):
            return Result.load(texts[0]).theta
        block = read_block(texts[0], lambda shape: size == max(shape) == math.prod(shape))
        return list(block.numbers().ravel())
    return [number for text in texts for number in _numbers(text, "--theta")]


def _numbers(text: str, what: str) -> list[float]:
    """Numbers as Python or Matlab lists them."""
    numbers = read_value("[" + ",".join(re.findall(r"[^][\s,;]+", text)) + "]")
    if not isinstance(numbers, list):
        raise InputError(f"{what} must be numbers separated by commas, not {text!r}.")
    return numbers


def read_outcome_file(path: Path) -> dict[str, Any]:
    """The public functions that a file defines, by name."""
    functions = {
        name: value
        for name, value in Script.run(path).names.items()
        if inspect.isfunction(value) and value.__code__.co_filename == str(path) and name[0] != "_"
    }
    if not functions:
        raise InputError(f"{path} defines no outcome. Write one as def surplus(x, a): …")
    return functions
