"""What a study is, in Python or in a TOML file."""

import dataclasses
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from mpec_npl.data.readers.files import read_text
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, check_count, unknown
from mpec_npl.estimators import first_stage
from mpec_npl.estimators.base import Estimator
from mpec_npl.scripts import shipped
from mpec_npl.study.design import cells, methods, sources
from mpec_npl.study.design.checks import check_text, within
from mpec_npl.study.design.quantities import check_lists

VERSION = 1
MAX_FILE_CHARACTERS = 1_000_000
MAX_TIMEOUT = 1_000_000
_MAX_DEPTH = 32
_KEY = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_REQUIRED = {
    "version": f"version = {VERSION}",
    "formulation": 'formulation = "three_firm_entry"',
    "methods": 'methods = ["npl", "mle"]',
}


def studies() -> dict[str, Path]:
    """The studies that ship with the package."""
    files = sorted(shipped("studies", "experiments/studies").glob("*.toml"))
    return {path.stem: path for path in files}


@dataclass(frozen=True, kw_only=True)
class Study:
    """A Monte Carlo comparison: every method on the same samples of every cell.

    The fields but `folder` are the keys of a study file. Change one with `dataclasses.replace`.

    Args:
        formulation: A shipped formulation's name, or a .py file.
        methods: Each a name, an Estimator, or a table. A table has `method` or `command`, and any
            of `label`, `options`, `starts`, `first_stage`, `se`, `replications`, `radius` and
            `where`. With `set`, `fix`, `free` or `formulation` it fits another model.
        markets: The markets in a sample, or a list of sizes. With `data`, by default the data's.
        periods: The periods of each market, or a list. The default is one, or the data's.
        data: Your own data, in place of the formulation's true values: `{"files": FOLDER}` with an
            optional `truth`, `{"resample": FILE}` or `{"simulate": FILE}`, and the keywords of
            `Problem.read`.
        quantities: What to record beside θ: tables of a `label` and either a `function` of θ, or a
            counterfactual's `change` and `outcome`.
        tests: Tables of a `label` and either a Wald test's `null`, or a function `p_value`.
        set: Arguments of the formulation that are the same in every cell.
        grid: A list of values for each argument that varies.
        replications: Samples in each cell: by default 100, or all of the `files`.
        seed: With a cell's own values and a replication's number, it determines the sample.
        starts, first_stage, se: As in `estimate`, for methods that do not set their own.
        timeout: Seconds after which a fit is killed, and recorded as `timeout`.
        name, description: For the report. The name defaults to the file's or the formulation's.
        folder: Where relative paths start.

    Example:
        >>> import mpec_npl as mn
        >>> myopic = {"method": "mle", "set": {"beta": 0}}
        >>> study = mn.Study(formulation="three_firm_entry", methods=["mle", myopic], markets=500)
        >>> study.sample(0, 1).markets
        500
    """

    formulation: str | Path
    methods: Sequence[str | Estimator | Mapping[str, Any]]
    markets: int | Sequence[int] | None = None
    periods: int | Sequence[int] | None = None
    data: Mapping[str, Any] | None = None
    quantities: Sequence[Mapping[str, Any]] = ()
    tests: Sequence[Mapping[str, Any]] = ()
    set: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    replications: int | None = None
    seed: int = 0
    starts: int | str = 1
    first_stage: str = first_stage.DEFAULT
    se: str | None = "expected"
    timeout: float = 600
    name: str = ""
    description: str = ""
    folder: str | Path = "."

    def __post_init__(self) -> None:
        if not isinstance(self.formulation, Path):
            check_text("formulation", self.formulation)
        check_text("name", self.name)
        check_text("description", self.description, line=False)
        self._complete_sizes()
        methods.check_settings(vars(self))
        check_lists(vars(self))
        check_count("seed", self.seed, 0, 2**63 - 1)
        number = isinstance(self.timeout, Real) and not isinstance(self.timeout, bool)
        if not number or not 0 < self.timeout <= MAX_TIMEOUT:
            raise InputError(
                f"timeout must be positive seconds, at most {MAX_TIMEOUT:,}, not {self.timeout!r}."
            )
        if not isinstance(self.methods, list | tuple) or not self.methods:
            raise InputError(
                f"methods must be a list, as in {_REQUIRED['methods']}, or tables that are each "
                "headed [[methods]]."
            )
        check_count("The number of methods", len(self.methods), 1, methods.MAX_METHODS)
        points = points_of(self)
        for position, method in enumerate(self.methods, start=1):
            with within(f"Method {position}"):
                cells.select(points, methods.as_table(method).get("where", {}))
        object.__setattr__(self, "name", self.name or Path(self.formulation).stem)

    def _complete_sizes(self) -> None:
        if self.data is not None:
            sources.check_data(self.data, {size: getattr(self, size) for size in cells.SIZES})
        elif self.markets is None:
            raise InputError("It needs a line such as markets = 2000, above the first [table].")
        elif self.periods is None:
            object.__setattr__(self, "periods", 1)
        if self.replications is None and "files" not in (self.data or {}):
            object.__setattr__(self, "replications", 100)

    @staticmethod
    def load(study: str | Path) -> "Study":
        """A shipped study by its name, or a TOML file.

        Args:
            study: A name that `mpec-npl list` shows, or a path.

        Returns:
            The `Study`. The paths in a file count from that file's folder.

        Example:
            >>> import mpec_npl as mn
            >>> mn.Study.load("coverage").formulation
            'three_firm_entry'
        """
        path = studies().get(str(study), Path(study))
        if not path.suffix and not path.is_file():
            raise unknown("study", str(study), [*studies(), "or a .toml file's path"])
        text = read_text(path)
        with within(str(path)):
            table = _parse(text)
            _check_keys(table)
            del table["version"]
            return Study(**{"name": path.stem, **table}, folder=path.expanduser().absolute().parent)

    def sample(self, cell: int | Mapping[str, Any], replication: int) -> Sample:
        """The sample that every method saw.

        Args:
            cell: Values that pick out one cell, such as `{"rn": 4, "markets": 400}`, or the
                cell's position from 0.
            replication: Its number, from 1.

        Returns:
            The `Sample`.
        """
        points = points_of(self)
        if isinstance(cell, Mapping):
            cell, *others = cells.select(points, cell)
            if others:
                raise InputError(
                    f"{len(others) + 1} cells fit. Name one in full, such as {points[cell].label}."
                )
        check_count("cell", cell, 0, len(points) - 1)
        check_count("replication", replication, 1, methods.MAX_REPLICATIONS)
        formulation = cells.Formulation(self.formulation, Path(self.folder))
        problem = formulation.load(points[cell].arguments)
        source = sources.open_source(problem, self.data, Path(self.folder))
        if source.files:
            check_count("replication", replication, 1, len(source.files))
            replication = list(source.files.values())[replication - 1]
        return source.sample(formulation.draw(points[cell], self.seed), int(replication))


KEYS = tuple(f.name for f in dataclasses.fields(Study) if f.name != "folder")


def points_of(study: Study) -> list[cells.Point]:
    """The study's cells, in order."""
    return cells.expand(study.set, study.grid, study.markets, study.periods)


def _parse(text: str) -> dict[str, Any]:
    if len(text) > MAX_FILE_CHARACTERS:
        raise InputError(f"It is longer than {MAX_FILE_CHARACTERS:,} characters. Is it a study?")
    try:
        # Reading a key takes time that grows with the square of its dots.
        if re.search(rf"^[ \t\[]*(?:{_KEY}\.){{{_MAX_DEPTH}}}", text, re.MULTILINE):
            raise RecursionError
        table = tomllib.loads(text)
        _check_depth(table)
    except RecursionError:
        raise InputError("Its keys or lists are nested too deeply. Is it a study?") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        quoted = f" in {line[:100]!r}" if line else ""
        raise InputError(f"This is not valid TOML: {error}{quoted}.{_hint(line)}") from None
    return table


def _check_depth(value: Any, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            _check_depth(entry, depth + 1)


def _hint(line: str) -> str:
    if line.startswith("```"):
        return " Remove the code fence."
    if {*line} & {*"“”‘’„«»"}:
        return " Type straight quotes, not curly ones."
    if "\\" in line:
        return " Write a path with forward slashes."
    if re.search(r"=\s*[\d.]+,\d+\s*$", line):
        return " Write numbers with a decimal point and without thousands separators."
    if odd := re.search(r"[^\t -~]", re.sub(r"\"[^\"]*\"|#.*", "", line)):
        return f" Retype the character {odd[0]!a}."
    return " Text needs quotes; true and false are in lower case." if "=" in line else ""


def _check_keys(table: Mapping[str, Any]) -> None:
    version = table.get("version", VERSION)
    if isinstance(version, str | bool):
        raise InputError(f"version must be a number, without quotes, not {version!r}.")
    if version != VERSION:
        raise InputError(
            f"Its version is {version!r}, and this mpec-npl reads version = {VERSION}. "
            "Correct it, or upgrade mpec-npl."
        )
    for key in table:
        if key not in ("version", *KEYS):
            error = unknown("key", key, ["version", *KEYS])
            raise InputError(f"{error} A formulation's arguments go in [set] or [grid].")
    for key, example in _REQUIRED.items():
        if key not in table:
            raise InputError(f"It needs a line such as {example}, above the first [table].")
