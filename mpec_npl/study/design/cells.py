"""The cells of a study's grid, and the samples that they stand for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.data.simulate import check_size
from mpec_npl.errors import InputError, unknown
from mpec_npl.loading import defaults, formulations, load, read_formulation
from mpec_npl.problem import Problem
from mpec_npl.study.design.fingerprints import canonical, digest, named_file, problem_digest

MAX_CELLS = 1000
SIZES = ("markets", "periods")


@dataclass(frozen=True)
class Point:
    """One cell: `values` holds the formulation's arguments and both sizes.

    A size is None where the user's data decide it.
    """

    values: dict[str, Any]
    varying: tuple[str, ...]

    @property
    def arguments(self) -> dict[str, Any]:
        """The values that go to the formulation."""
        return {name: value for name, value in self.values.items() if name not in SIZES}

    @property
    def label(self) -> str:
        """What sets the cell apart, as in "rn=4, markets=400"."""
        return (
            ", ".join(f"{name}={spell(self.values[name])}" for name in self.varying) or "the data"
        )


class Draw(NamedTuple):
    """All that a cell's samples depend on, beside their source and the replication's number."""

    markets: int | None
    periods: int | None
    entropy: int

    def stream(self, replication: int, purpose: int = 0) -> np.random.SeedSequence:
        """The seed of the replication's sample."""
        return np.random.SeedSequence(self.entropy, spawn_key=(replication, purpose))

    def start_seed(self, replication: int) -> int:
        """The seed of the replication's further starts."""
        return int(self.stream(replication, 1).generate_state(1)[0])


class Formulation:
    """A study's formulation. Its path, and files among its arguments, are relative to `folder`."""

    def __init__(self, name: str | Path, folder: Path) -> None:
        own = str(name).endswith(".py") and str(name) not in formulations()
        script = read_formulation(folder / Path(name).expanduser() if own else name)
        self.file, self.defaults, self._folder = Path(script.path), defaults(script), folder

    def load(self, arguments: Mapping[str, Any]) -> Problem:
        """The problem with these arguments."""
        return load(self.file, **self.locate(arguments))

    def fingerprint(self, problem: Problem, arguments: Mapping[str, Any]) -> str:
        """That of a problem which was loaded with these arguments."""
        return problem_digest(problem, self.file, self.locate(self.own_values(arguments)))

    def locate(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments, with each file's full path."""
        files = {name: named_file(value, self._folder) for name, value in arguments.items()}
        return {**arguments, **{name: str(file.resolve()) for name, file in files.items() if file}}

    def own_values(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that differ from their defaults: writing a default out changes nothing."""
        return {
            name: value
            for name, value in arguments.items()
            if name not in self.defaults or digest(value) != digest(self.defaults[name])
        }

    def draw(self, point: Point, seed: int) -> Draw:
        """The recipe of the cell's samples."""
        markets, periods = (canonical(point.values[size]) for size in SIZES)
        entropy = digest(seed, self.own_values(point.arguments), markets, periods)
        return Draw(markets, periods, int(entropy, 16))


def expand(fixed: Any, grid: Any, markets: Any, periods: Any) -> list[Point]:
    """Every combination, with the first key of the grid changing slowest and sizes fastest."""
    for title, table in (("set", fixed), ("grid", grid)):
        if not isinstance(table, Mapping):
            raise InputError(f"{title} must be a table of the formulation's arguments.")
        for size in table.keys() & SIZES:
            raise InputError(f"{size} is not an argument. Move it above the table [{title}].")
    for name in fixed.keys() & grid.keys():
        raise InputError(f"{name} is in both [set] and [grid]. Leave one out.")
    for name, values in grid.items():
        if not _is_list(values):
            raise InputError(
                f"{name} in [grid] must be a list. A single value goes in [set], and the study's "
                "own keys above the first table."
            )
    axes = {**grid, "markets": _as_list(markets), "periods": _as_list(periods)}
    for name, values in axes.items():
        if not len(values):
            raise InputError(f"{name} lists no value. Give at least one.")
    if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise InputError(f"The grid has {count:,} cells; the limit is {MAX_CELLS:,}. Split it.")
    for name, values in axes.items():
        if len({digest(value) for value in values}) < len(values):
            raise InputError(f"{name} lists a value twice. Leave one out.")
    for sizes in product(axes["markets"], axes["periods"]):
        check_size(*(1 if size is None else size for size in sizes))
    varying = tuple(name for name in axes if len(axes[name]) > 1 or name in grid)
    varying = varying or ("markets",) * (markets is not None)
    return [
        Point({**fixed, **dict(zip(axes, values, strict=True))}, varying)
        for values in product(*axes.values())
    ]


def select(points: Sequence[Point], wanted: Any) -> list[int]:
    """The positions of the cells whose values are, or are among, those wanted."""
    if not isinstance(wanted, Mapping):
        raise InputError(f"Cells are chosen by a table such as {{ rn = 4 }}, not {wanted!r}.")
    chosen = list(range(len(points)))
    for name, value in wanted.items():
        if name not in points[0].values:
            raise unknown("value of a cell", name, points[0].values)
        present = [digest(point.values[name]) for point in points]
        values = [value] if digest(value) in present else _as_list(value)
        if not len(values) or not (accepted := {*map(digest, values)}) <= {*present}:
            known = ", ".join(dict.fromkeys(spell(point.values[name]) for point in points))
            raise InputError(f"No cell has {name}={spell(value)}. Choose from: {known}.")
        chosen = [at for at in chosen if present[at] in accepted]
    return chosen


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _as_list(value: Any) -> Any:
    return value if _is_list(value) else [value]


def spell(value: Any) -> str:
    """A value as a label writes it."""
    value = canonical(value)
    return str(value).lower() if isinstance(value, bool) else str(value)
