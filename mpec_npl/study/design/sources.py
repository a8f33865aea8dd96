"""Where a cell's samples come from, and what is true of them."""

import glob
import inspect
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimation.bootstrap import draw_markets
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.result import Result
from mpec_npl.estimators.registry import DEFAULT, resolve
from mpec_npl.problem import Problem
from mpec_npl.study.design.cells import Draw
from mpec_npl.study.design.checks import number, within
from mpec_npl.study.design.fingerprints import content, digest
from mpec_npl.study.design.pickling import pack, unpack

_READING = tuple(inspect.signature(Problem.read).parameters)[2:]
#: Each kind of [data], with its own keys and the sizes that a study may give it.
KINDS = {
    "files": (("truth",), ()),
    "resample": (("method",), ("markets",)),
    "simulate": (("method",), ("markets", "periods")),
}
# Every worker holds all of a folder's samples, compressed.
_MOST_BYTES = 1_000_000_000


@dataclass(frozen=True)
class Source(ABC):
    """A problem and a supply of its samples.

    `panel` is the user's data, or the first file of them, and `problem` has taken from it what its
    formulation takes from data. `result` is the estimate that stands for the truth.
    """

    problem: Problem
    panel: Sample | None = None
    result: Result | None = None

    @abstractmethod
    def sample(self, draw: Draw, number: int) -> Sample:
        """The sample that is stored under this number."""

    @property
    def files(self) -> dict[str, int]:
        """Each file's name and number, in order. Other samples are numbered from 1."""
        return {}

    @property
    def identity(self) -> Any:
        """All that the samples depend on, beside the problem's code and the `Draw`."""
        assert self.panel
        return content(self.panel.panel.frame)

    def truth(self, name: str) -> float:
        """A parameter's true value, whether it is free or held; NaN if it has none."""
        if self.result and name in self.result.theta:
            return self.result.theta[name] if name not in self.result.unidentified else np.nan
        try:
            value = self.problem.free(name).parameters[name].value  # `free` knows β too
        except InputError:
            return np.nan
        return np.nan if value is None else value


class Simulated(Source):
    """Samples at the formulation's own true values."""

    def sample(self, draw: Draw, number: int) -> Sample:
        return self.problem.simulate(draw.markets, draw.periods, seed=draw.stream(number))

    @property
    def identity(self) -> Any:
        # It reveals a change that no text does, such as one in an environment variable.
        return content(self.problem.equilibrium().round(6))


class Resampled(Source):
    """Whole markets of one panel, drawn with replacement."""

    def sample(self, draw: Draw, number: int) -> Sample:
        assert self.panel
        rng = np.random.default_rng(draw.stream(number))
        return draw_markets(self.problem, self.panel, rng, draw.markets)


class Fitted(Source):
    """Samples from an estimate, in the panel's own markets and from their first states."""

    def sample(self, draw: Draw, number: int) -> Sample:
        assert self.panel and self.result  # noqa: PT018
        return self.problem.simulate(
            draw.markets, draw.periods, seed=draw.stream(number), like=self.panel,
            theta=self.result.theta, equilibrium=self.result.ccp,
        )  # fmt: skip

    @property
    def identity(self) -> Any:
        assert self.result
        return [super().identity, [f"{value:.8g}" for value in self.result.theta.values()]]


@dataclass(frozen=True, kw_only=True)
class Files(Source):
    """A sample in each file.

    A file's number comes from its content, so adding, renaming or removing one leaves the fits of
    the others standing.
    """

    numbers: dict[str, int]
    packed: dict[int, bytes]
    values: dict[str, float]

    def sample(self, draw: Draw, number: int) -> Sample:
        sample: Sample = unpack(zlib.decompress(self.packed[number]))
        return sample

    @property
    def files(self) -> dict[str, int]:
        return self.numbers

    @property
    def identity(self) -> Any:
        return None

    def truth(self, name: str) -> float:
        return self.values.get(name, np.nan)


def check_data(data: Any, sizes: Mapping[str, Any]) -> None:
    """Refuse a [data] table that is malformed, or sizes that its samples cannot have."""
    kinds = [kind for kind in KINDS if kind in data] if isinstance(data, Mapping) else []
    if len(kinds) != 1:
        raise InputError(
            'data must be a table with exactly one of files = "FOLDER", resample = "FILE" and '
            'simulate = "FILE".'
        )
    kind, (keys, resizable) = kinds[0], KINDS[kinds[0]]
    for key in data.keys() - {kind, *keys, *_READING}:
        error = unknown(f"key beside {kind}", key, [*keys, *_READING])
        raise InputError(f"{error} The study's own keys go above the first table.")
    if not isinstance(data[kind], str | Path) and (
        kind == "files" or not isinstance(data[kind], pd.DataFrame)
    ):
        raise InputError(f"{kind} must be a path in quotes, not {data[kind]!r}.")
    for key in data.keys() & {"truth", "columns", "bins"}:
        if not isinstance(data[key], Mapping):
            raise InputError(f"{key} must be a table, as in {key} = {{ NAME = VALUE }}.")
    for key in data.keys() & {"drop_missing", "bin_means", "absent_as_inactive"}:
        if not isinstance(data[key], bool):
            raise InputError(f"{key} must be true or false, not {data[key]!r}.")
    for size, value in sizes.items():
        if value is not None and size not in resizable:
            raise InputError(f"With {kind} in [data], the data decide {size}. Leave it out.")


def open_source(problem: Problem, data: Mapping[str, Any] | None, folder: Path) -> Source:
    """Read the data that a checked [data] table names, and estimate the truth if need be."""
    if data is None:
        problem.simulate(2, 1, seed=0)  # needs true values and an equilibrium, which it then keeps
        return Simulated(problem)
    reading = {key: data[key] for key in _READING if key in data}
    if "files" in data:
        return _read_files(problem, folder, data, reading)
    given = data["resample" if "resample" in data else "simulate"]
    table = given if isinstance(given, pd.DataFrame) else folder / Path(given).expanduser()
    panel = problem.read(table, **reading)
    result = estimate(problem, panel, resolve(data.get("method", DEFAULT), {}, folder))
    if not result.success:
        raise InputError(
            f"The data have no estimate to stand for the truth: {result.method} ended as "
            f"{result.status}. {result.message} Name another method in [data]."
        )
    return (Resampled if "resample" in data else Fitted)(problem.given(panel), panel, result)


def _read_files(
    problem: Problem, folder: Path, data: Mapping[str, Any], reading: dict[str, Any]
) -> Files:
    numbers, packed, first = dict[str, int](), dict[int, bytes](), None
    for name, path in _list_files(folder, data["files"]).items():
        with within(name):
            sample = problem.read(path, **reading)
            first = first or sample
            if problem.given(sample).names != problem.given(first).names:
                raise InputError("Its parameters differ from the first file's. Study it apart.")
        key = int(digest(content(sample.panel.frame))[:15], 16)
        if key in packed:
            twin = next(other for other in numbers if numbers[other] == key)
            raise InputError(f"{name} holds the same data as {twin}. Leave one out.")
        numbers[name], packed[key] = key, zlib.compress(pack(sample), 1)
        if sum(map(len, packed.values())) > _MOST_BYTES:
            raise InputError("The files' samples take over 1 GB, compressed. Split the study.")
    assert first
    values = {k: number(k, v) for k, v in data.get("truth", {}).items()}
    return Files(problem.given(first), first, numbers=numbers, packed=packed, values=values)


def _list_files(folder: Path, given: str | Path) -> dict[str, Path]:
    """A folder's files, or those that match a pattern. sample2 comes before sample10."""
    place = folder / Path(given).expanduser()
    root, pattern = (place, "*") if place.is_dir() else (folder, str(Path(given).expanduser()))
    paths = {name: root / name for name in glob.glob(pattern, root_dir=root)}  # noqa: PTH207
    names = [name for name, path in paths.items() if path.is_file()]
    if not names:
        raise InputError(f'{place} has no files. Name a folder, or a pattern as in "mc/*.csv".')
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return {name: paths[name] for name in names}
