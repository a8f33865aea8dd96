"""A study checked in full, and made ready for workers and for the store."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Estimator
from mpec_npl.estimators.registry import describe
from mpec_npl.study.design import methods, specification
from mpec_npl.study.design.cells import Draw, Formulation, Point, select
from mpec_npl.study.design.fingerprints import canonical, digest, problem_digest
from mpec_npl.study.design.pickling import by_value, pack
from mpec_npl.study.design.specification import Study, points_of, within
from mpec_npl.study.store.reader import Cell, Method

MAX_FITS = 20_000_000


class Design(NamedTuple):
    """A cell as workers know it: the fingerprint of its problem, and the recipe of its samples."""

    problem: str
    draw: Draw


class Series(NamedTuple):
    """One method on one cell: `method` is its fingerprint."""

    cell: int
    label: str
    method: str
    replications: int


@dataclass(frozen=True)
class Plan:
    """`pickles` holds each problem and each method's recipe, pickled by value, by fingerprint.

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
            if isinstance(method["method"], Estimator):
                method["method"] = describe(method["method"])
        return {"version": specification.VERSION, **canonical(table)}

    @property
    def keys(self) -> list[tuple[str, str]]:
        """Each series' fingerprints: its cell's and its method's."""
        cells = [digest(design) for design in self.designs]
        return [(cells[series.cell], series.method) for series in self.series]

    def record(self, ids: list[int]) -> dict[str, Any]:
        """The plan as the store keeps it, where the series have these ids."""
        return {
            "name": self.study.name,
            "description": self.study.description,
            "formulation": self.formulation,
            "seed": int(self.study.seed),
            "cells": [dataclasses.asdict(cell) for cell in self.cells],
            "methods": [dataclasses.asdict(method) for method in self.methods],
            "series": [
                {"id": at, "cell": s.cell, "method": s.label, "replications": s.replications}
                for at, s in zip(ids, self.series, strict=True)
            ],
        }


def make_plan(study: Study) -> Plan:
    """Build every method, then load and solve every cell. Bad input raises InputError."""
    points, pickles = points_of(study), dict[str, bytes]()
    listed, series = _plan_methods(study, points, pickles)
    if (count := sum(s.replications for s in series)) > MAX_FITS:
        raise InputError(f"The study has {count:,} fits; the limit is {MAX_FITS:,}. Split it.")
    formulation = Formulation(study.formulation, Path(study.folder))
    for name in {*points[0].arguments} & {*specification.KEYS} - {*formulation.defaults}:
        raise InputError(f"{name} is a key of the study. Move it above the first table.")
    solved: dict[str, tuple[str, dict[str, float]]] = {}
    cells, designs = [], []
    for point in points:
        if (key := digest(point.arguments)) not in solved:
            with within(f"Cell {point.label}"):
                solved[key] = _plan_problem(formulation, point, pickles)
        (problem, truth), draw = solved[key], formulation.draw(point, study.seed)
        varying = {name: canonical(point.values[name]) for name in point.varying}
        sizes = draw.markets, draw.periods
        cells.append(Cell(point.label, varying, canonical(point.arguments), *sizes, truth))
        designs.append(Design(problem, draw))
    return Plan(study, formulation.file.stem, cells, designs, listed, series, pickles)


def _plan_methods(
    study: Study, points: list[Point], pickles: dict[str, bytes]
) -> tuple[list[Method], list[Series]]:
    listed: dict[str, Method] = {}
    series: dict[tuple[int, str], Series] = {}
    for position, given in enumerate(study.methods, start=1):
        with within(f"Method {position}"):
            table = methods.as_table(given)
            entry = methods.build(table, vars(study), Path(study.folder))
            label, estimator = entry.label, entry.recipe.estimator
            with by_value(type(estimator)):
                pickles[entry.fingerprint] = pack(entry.recipe)
            count = int(min(table.get("replications", study.replications), study.replications))
            for cell in select(points, table.get("where", {})):
                if (cell, label) in series:
                    raise InputError(f"Another method is called {label!r}. Give one a label.")
                series[cell, label] = Series(cell, label, entry.fingerprint, count)
            method = Method(label, entry.recipe.kind, describe(estimator))
            listed[label] = _merge(listed.get(label, method), method)
    order = {label: position for position, label in enumerate(listed)}
    return [*listed.values()], sorted(series.values(), key=lambda s: (s.cell, order[s.label]))


def _merge(first: Method, second: Method) -> Method:
    """One label may stand for different options in different cells."""
    descriptions = dict.fromkeys([*first.description.split("; "), second.description])
    kind = first.kind if first.kind == second.kind else "other"
    return Method(first.label, kind, "; ".join(descriptions))


def _plan_problem(
    formulation: Formulation, point: Point, pickles: dict[str, bytes]
) -> tuple[str, dict[str, float]]:
    problem = formulation.load(point)
    problem.simulate(2, 2, seed=0)  # needs true values and an equilibrium, which travels with it
    arguments = formulation.locate(formulation.own_values(point))
    fingerprint = problem_digest(problem, formulation.file, arguments)
    problem.origin = dataclasses.replace(problem.origin, from_data=None)  # no data is read
    pickles[fingerprint] = pack(problem)
    return fingerprint, problem.truth
