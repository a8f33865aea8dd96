"""What runs inside a worker process: one fit at a time, each made into a compact row."""

import json
import re
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.result import Result
from mpec_npl.estimators.base import Status
from mpec_npl.numerics.resources import available_memory, tally
from mpec_npl.problem import Problem
from mpec_npl.storage import plain
from mpec_npl.study.design.command import Command
from mpec_npl.study.design.methods import Recipe
from mpec_npl.study.design.models import Alternative
from mpec_npl.study.design.pickling import unpack
from mpec_npl.study.design.plan import Design, Way
from mpec_npl.study.design.quantities import Recorded
from mpec_npl.study.design.sources import Source
from mpec_npl.study.store.records import PROVISIONAL, TRACE_TYPE, UNRECORDED

TRACE_LENGTH = 100
_KEPT = (
    "status", "theta", "se", "loglik", "pseudo_loglik", "residual", "iterations", "seconds",
    "setup_seconds", "message", "warnings", "solutions",
)  # fmt: skip
_LONGEST_DETAIL = 200
_LONGEST_MESSAGE = 1000
_MOST_PROBLEMS = 24
_SPARE_BYTES = 500_000_000
# What a machine's shortage or a missing part looks like, from Python, CasADi, IPOPT and Pyomo.
_MACHINE = re.compile(
    r"MemoryError|bad_alloc|Insufficient_Memory|(Import|ModuleNotFound|Application|ChildProcess)Error"
    r"|\[(Errno|WinError) \d+\]|OSError"
)


class Outcome(NamedTuple):
    """The last three fields of a `Row`."""

    result: str
    trace: bytes
    killed_after: float | None


def failure(status: Status, message: str, killed_after: float | None) -> Outcome:
    """A fit that gave no answer."""
    result = {"status": status, "message": message[:_LONGEST_MESSAGE]}
    return Outcome(json.dumps(result), b"", killed_after)


def _standing(status: Status, *remarks: str) -> float | None:
    """`PROVISIONAL` if another machine, or this one later, could give another row."""
    blameless = status == Status.UNSUPPORTED or any(map(_MACHINE.search, remarks))
    return PROVISIONAL if blameless else None


class Worker:
    """A worker's problems, with their solvers, and the sample that it is working on."""

    def __init__(self, pickles: dict[str, bytes]) -> None:
        self._pickles = pickles
        self._problems: dict[str, Any] = {}
        self._small = cache(lambda key: unpack(pickles[key]))
        self._last: tuple[tuple[Design, int], Sample] | None = None

    def fit(self, design: Design, replication: int, way: Way) -> Outcome:
        """One fit, whatever becomes of it. Only a fault of the set-up raises InputError."""
        recipe: Recipe = self._small(way.method)
        recorded: Recorded = self._small(way.recorded)
        began = time.perf_counter()
        source: Source = self._load(design.source)
        other: Alternative | None = self._load(way.model) if way.model else None
        problem = (other or source).problem
        try:
            if not problem.space.covariates:  # or else each sample has a model of its own
                problem.model  # noqa: B018 - built here, so that drawing a sample does not hide it
            building = time.perf_counter() - began
            if self._last is None or self._last[0] != (design, replication):
                self._last = (design, replication), source.sample(design.draw, replication)
            began, drawn = time.perf_counter(), self._last[1]
            sample = other.read(drawn) if other else drawn
            problem = problem.given(sample)
            problem.model  # noqa: B018
            building += time.perf_counter() - began
            result, row = _fit(problem, sample, recipe, design.draw.start_seed(replication))
            entries, missing = recorded.of(problem, sample, result, source, drawn)
        except InputError as error:
            # A missing extra or a bad solver option is no property of the sample. It raises again
            # here and stops the study, so that no row outlives its mend.
            if not problem.space.pending:
                recipe.estimator.prepare(problem.model)
            return failure(Status.ERROR, str(error), PROVISIONAL)
        except BaseException as error:  # sys.exit in a user's estimator too
            message = f"{type(error).__name__}: {error}"
            return failure(Status.ERROR, message, _standing(Status.ERROR, message))
        row |= {"model_seconds": round(building, 6), **entries}
        row["warnings"] += [text[:_LONGEST_MESSAGE] for text in missing]
        trace = np.asarray(result.trace[:TRACE_LENGTH], TRACE_TYPE)
        standing = _standing(result.status, result.message, *row["warnings"])
        return Outcome(json.dumps(row, separators=(",", ":")), trace.tobytes(), standing)

    def _load(self, key: str) -> Any:
        """A source or an alternative, of which only so many stay in memory."""
        if key not in self._problems:
            crowded = len(self._problems) >= _MOST_PROBLEMS or available_memory() < _SPARE_BYTES
            if self._problems and crowded:
                # Cells come round in a cycle, so the newest is the one needed last.
                self._problems.popitem()
            self._problems[key] = unpack(self._pickles[key])
        return self._problems[key]


def _fit(
    problem: Problem, sample: Sample, recipe: Recipe, seed: int
) -> tuple[Result, dict[str, Any]]:
    """The result, and the part of it that is stored, with what the fit cost."""
    estimator, settings = recipe.estimator, {"seed": seed, **recipe.settings}
    if isinstance(estimator, Command):
        result, cost = estimator.estimate(problem, sample, **settings)
    else:
        began = time.perf_counter()
        with tally() as work:
            result = estimate(problem, sample, estimator, **settings)
        scoring = time.perf_counter() - began - result.seconds - result.setup_seconds
        cost = {"scoring_seconds": round(scoring, 6)}
        cost |= {kind: work[kind] for kind in ("evaluations", "factorisations")}
    full = result.to_dict()
    row = {key: full[key] for key in _KEPT} | plain(cost)
    row["message"] = row["message"][:_LONGEST_MESSAGE]
    row["details"] = {
        name: value
        for name, value in full["details"].items()
        if not isinstance(value, list | dict) and len(str(value)) <= _LONGEST_DETAIL
    }
    if recipe.radius and row["status"] == Status.CONVERGED:
        from mpec_npl.diagnostics.stability import sample_radius

        try:
            row["radius"] = plain(float(sample_radius(problem, sample, result)))
        except Exception as error:  # the estimate stands without it
            row["warnings"].append(f"The radius{UNRECORDED}{error!r}")
    return result, row
