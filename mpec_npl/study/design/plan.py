"""A study checked in full, and made ready for workers and for the store."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from mpec_npl.errors import InputError, unknown
from mpec_npl.estimators.base import Estimator
from mpec_npl.estimators.registry import describe
from mpec_npl.storage import plain
from mpec_npl.study.design import methods, models, specification
from mpec_npl.study.design.cells import Draw, Formulation, Point, select
from mpec_npl.study.design.checks import number, within
from mpec_npl.study.design.fingerprints import canonical, content, digest
from mpec_npl.study.design.pickling import by_value, pack
from mpec_npl.study.design.quantities import Recorded, build_quantity, build_test
from mpec_npl.study.design.sources import Source, open_source
from mpec_npl.study.design.specification import Study, points_of
from mpec_npl.study.store.records import Cell, Method

MAX_FITS = 20_000_000


class Design(NamedTuple):
    """A cell as workers know it: the fingerprint of its `Source`, and the recipe of its samples."""

    source: str
    draw: Draw


class Way(NamedTuple):
    """How a sample is fitted: the fingerprints of a `Recipe`, an `Alternative` and a `Recorded`.

    `model` is empty for the model that made the samples.
    """

    method: str
    model: str
    recorded: str


class Series(NamedTuple):
    """One method on one cell. `truth` has the parameters that it estimates, NaN where unknown."""

    cell: int
    label: str
    way: Way
    replications: int
    truth: dict[str, float]


@dataclass(frozen=True)
class Plan:
    """`pickles` holds whatever a `Design` or a `Way` names, pickled by value.

    Workers so need none of the user's files, and an edit during a run does not reach them.
    """

    study: Study
    formulation: str
    cells: list[Cell]
    designs: list[Design]
    methods: list[Method]
    series: list[Series]
    pickles: dict[str, bytes]

    @property
    def specification(self) -> dict[str, Any]:
        """The study as the table of a file."""
        table = {key: getattr(self.study, key) for key in specification.KEYS}
        table["methods"] = [methods.as_table(method) for method in self.study.methods]
        for method in table["methods"]:
            if isinstance(method.get("method"), Estimator):
                method["method"] = describe(method["method"])
        if table["data"]:  # the user's data stay out of the store
            given = table["data"].items()
            table["data"] = {k: "a DataFrame" if hasattr(v, "columns") else v for k, v in given}
        kept = {key: value for key, value in table.items() if value is not None}
        return {"version": specification.VERSION, **canonical(kept)}

    def keys(self, *more: Any) -> list[tuple[str, str]]:
        """Each series' two fingerprints. `more` is whatever else its rows depend on."""
        cells = [digest(design) for design in self.designs]
        return [(cells[series.cell], digest(series.way, more)) for series in self.series]

    def record(self, ids: Sequence[int]) -> dict[str, Any]:
        """The plan as the store keeps it, where the series have these ids."""
        series = [
            {"id": at, "cell": s.cell, "method": s.label, "replications": s.replications}
            | {"model": s.way.model, "truth": s.truth}
            for at, s in zip(ids, self.series, strict=True)
        ]
        table = {
            "name": self.study.name,
            "description": self.study.description,
            "formulation": self.formulation,
            "seed": int(self.study.seed),
            "cells": [dataclasses.asdict(cell) for cell in self.cells],
            "methods": [dataclasses.asdict(method) for method in self.methods],
            "tests": [test["label"] for test in self.study.tests],
            "series": series,
        }
        return dict(plain(table))


def make_plan(study: Study) -> Plan:
    """Build every method, then load, solve and read every cell. Bad input raises InputError."""
    folder, points = Path(study.folder), points_of(study)
    entries, listed = _plan_methods(study, points)
    if (fits := sum(min(e.most, study.replications or 1) for e in entries.values())) > MAX_FITS:
        raise InputError(f"The study has {fits:,} fits; the limit is {MAX_FITS:,}. Split it.")
    planner = _Planner(study)
    for name in {*points[0].arguments} & {*specification.KEYS} - {*planner.own.defaults}:
        raise InputError(f"{name} is a key of the study. Move it above the first table.")
    cells, designs, series = [], [], []
    for at, point in enumerate(points):
        with within(f"Cell {point.label}"):
            key, source = planner.source(point)
            draw, count = planner.own.draw(point, study.seed), _replications(study, source)
            for label in listed:
                if entry := entries.get((at, label)):
                    with within(label):
                        way, truth = planner.way(entry, point, draw)
                    series.append(Series(at, label, way, min(entry.most, count), truth))
            cells.append(planner.cell(point, draw))
            designs.append(Design(key, draw))

    names = list(dict.fromkeys(name for one in series for name in one.truth))
    for name in (study.data or {}).get("truth", {}).keys() - names:
        raise unknown("parameter in truth", name, names)
    for label in {table["label"] for table in study.quantities} & {*names}:
        raise InputError(f"A quantity is called {label}, as a parameter is. Rename it.")
    tests = {table["label"]: build_test(table, folder, names) for table in study.tests}
    recorded = Recorded(planner.quantities, tests)
    # Labels stay out of the fingerprint, and figures are stored by their position.
    key = planner.keep(digest(content(recorded.parts)), recorded, *recorded.parts)
    series = [one._replace(way=one.way._replace(recorded=key)) for one in series]
    return Plan(
        study, planner.own.file.stem, cells, designs, [*listed.values()], series, planner.pickles
    )


def _plan_methods(
    study: Study, points: list[Point]
) -> tuple[dict[tuple[int, str], methods.Entry], dict[str, Method]]:
    entries: dict[tuple[int, str], methods.Entry] = {}
    listed: dict[str, Method] = {}
    for position, given in enumerate(study.methods, start=1):
        with within(f"Method {position}"):
            table = methods.as_table(given)
            entry = methods.Entry(table, vars(study), Path(study.folder))
            label = entry.label
            for cell in select(points, table.get("where", {})):
                if entries.setdefault((cell, label), entry) is not entry:
                    raise InputError(f"Another method is called {label!r}. Give one a label.")
            method = Method(label, entry.recipe.kind, entry.description)
            listed[label] = _merge(listed.get(label, method), method)
    return entries, listed


def _merge(first: Method, second: Method) -> Method:
    """One label may stand for different options in different cells."""
    descriptions = dict.fromkeys([*first.description.split("; "), second.description])
    kind = first.kind if first.kind == second.kind else "other"
    return Method(first.label, kind, "; ".join(descriptions))


def _replications(study: Study, source: Source) -> int:
    count = int(study.replications or len(source.files))
    if count > len(source.files) > 0:
        raise InputError(f"replications is {count:,}, but there are {len(source.files):,} files.")
    return count


class _Planner:
    """Loads, solves and pickles each thing once, however many cells and methods share it."""

    def __init__(self, study: Study) -> None:
        self._study, folder = study, Path(study.folder)
        self._formulation = cache(partial(Formulation, folder=folder))
        self.own = self._formulation(study.formulation)
        self.quantities = {t["label"]: build_quantity(t, folder) for t in study.quantities}
        self.pickles: dict[str, bytes] = {}
        # Cells with the same arguments are adjacent, so one problem at a time is in memory.
        self._arguments = ""
        self._models: dict[str, tuple[str, tuple[str, ...]]] = {}

    def keep(self, key: str, value: object, *code: object) -> str:
        """Pickle the value under its fingerprint, along with the user's modules behind `code`."""
        if key not in self.pickles:
            with by_value(*code):
                self.pickles[key] = pack(value)
        return key

    def source(self, point: Point) -> tuple[str, Source]:
        """Turn to a cell, whose source this gives with its fingerprint."""
        if (arguments := digest(point.arguments)) != self._arguments:
            study, problem = self._study, self.own.load(point.arguments)
            self._source = source = open_source(problem, study.data, Path(study.folder))
            self._model = self.own.fingerprint(source.problem, point.arguments)
            self._key = digest(self._model, type(source).__name__, source.identity)
            self._truths = dict(map(self._quantity_truth, study.quantities))
            self._arguments, self._models = arguments, {}
            self.keep(self._key, source)
        return self._key, self._source

    def cell(self, point: Point, draw: Draw) -> Cell:
        """The current cell, as the store keeps it."""
        source, problem = self._source, self._source.problem
        return Cell(
            point.label,
            {name: canonical(point.values[name]) for name in point.varying},
            canonical(point.arguments),
            draw.markets,
            draw.periods,
            {name: source.truth(name) for name in problem.names},
            self._truths,
            problem.space.size // len(problem.space.kinds),
            source.files,
        )

    def way(self, entry: methods.Entry, point: Point, draw: Draw) -> tuple[Way, dict[str, float]]:
        """How a method fits the current cell, and the true values of what it estimates."""
        recipe, key = entry.at(point.values)
        self.keep(key, recipe, recipe.estimator)
        if (changes := digest(entry.model)) not in self._models:
            self._models[changes] = self._alternative(entry.model, point, draw)
        model, names = self._models[changes]
        return Way(key, model, ""), {name: self._source.truth(name) for name in names}

    def _alternative(
        self, table: Mapping[str, Any], point: Point, draw: Draw
    ) -> tuple[str, tuple[str, ...]]:
        source = self._source
        if table:
            formulation = self._formulation(table.get("formulation", self._study.formulation))
            rereads = formulation.file != self.own.file
            shared = {
                k: v for k, v in point.arguments.items() if not rereads or k in formulation.defaults
            }
            arguments = {**shared, **table.get("set", {})}
            example = source.panel or source.sample(draw, 1)
            alternative = models.load_alternative(table, formulation, arguments, rereads, example)
            key = formulation.fingerprint(alternative.problem, arguments)
            if key != self._model:  # as where a grid passes through the method's own value
                key = self.keep(digest(key, self._key), alternative)
                return key, alternative.problem.names
        return "", source.problem.names

    def _quantity_truth(self, table: Mapping[str, Any]) -> tuple[str, float]:
        label = table["label"]
        with within(label):
            if "truth" in table:
                return label, number(label, table["truth"])
            return label, self.quantities[label].truth(self._source)
