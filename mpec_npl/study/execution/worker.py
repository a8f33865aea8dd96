"""What runs inside a worker process: one fit at a time, each made into a compact row."""

import json
import math
import re
from typing import NamedTuple

import numpy as np

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimators.base import Status
from mpec_npl.numerics.resources import available_memory
from mpec_npl.problem import Problem
from mpec_npl.study.design.methods import Recipe
from mpec_npl.study.design.pickling import unpack
from mpec_npl.study.design.plan import Design
from mpec_npl.study.store.reader import PROVISIONAL, TRACE_TYPE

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
    r"MemoryError|bad_alloc|Insufficient_Memory|(Import|ModuleNotFound|Application)Error"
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
        self._problems: dict[str, Problem] = {}
        self._recipes: dict[str, Recipe] = {}
        self._last: tuple[tuple[Design, int], Sample] | None = None

    def fit(self, design: Design, replication: int, method: str) -> Outcome:
        """One fit, whatever becomes of it. Only a fault of the set-up raises InputError."""
        problem = self._problem(design.problem)
        if method not in self._recipes:
            self._recipes[method] = unpack(self._pickles[method])
        recipe = self._recipes[method]
        try:
            if self._last is None or self._last[0] != (design, replication):
                self._last = (design, replication), design.draw.sample(problem, replication)
            return _fit(problem, self._last[1], recipe, design.draw.start_seed(replication))
        except InputError as error:
            # A missing extra or a bad solver option is no property of the sample. It raises again
            # here and stops the study, so that no row outlives its mend.
            recipe.estimator.prepare(problem.model)
            return failure(Status.ERROR, str(error), PROVISIONAL)
        except BaseException as error:  # sys.exit in a user's estimator too
            message = f"{type(error).__name__}: {error}"
            return failure(Status.ERROR, message, _standing(Status.ERROR, message))

    def _problem(self, fingerprint: str) -> Problem:
        if fingerprint not in self._problems:
            crowded = len(self._problems) >= _MOST_PROBLEMS or available_memory() < _SPARE_BYTES
            if self._problems and crowded:
                # Cells come round in a cycle, so the newest is the one needed last.
                self._problems.popitem()
            self._problems[fingerprint] = unpack(self._pickles[fingerprint])
        return self._problems[fingerprint]


def _fit(problem: Problem, sample: Sample, recipe: Recipe, seed: int) -> Outcome:
    result = estimate(problem, sample, recipe.estimator, seed=seed, **recipe.settings)
    full = result.to_dict()
    row = {key: full[key] for key in _KEPT}
    row["message"] = row["message"][:_LONGEST_MESSAGE]
    row["details"] = {
        name: value
        for name, value in full["details"].items()
        if not isinstance(value, list | dict) and len(str(value)) <= _LONGEST_DETAIL
    }
    if recipe.radius and row["status"] == Status.CONVERGED:
        from mpec_npl.diagnostics.stability import sample_radius

        try:
            radius = float(sample_radius(problem, sample, result))
            row["radius"] = radius if math.isfinite(radius) else None
        except Exception as error:  # the estimate stands without it
            row["warnings"].append(f"The radius could not be computed: {error!r}")
    trace = np.asarray(result.trace[:TRACE_LENGTH], TRACE_TYPE).reshape(-1, len(problem.names))
    standing = _standing(result.status, result.message, *row["warnings"])
    return Outcome(json.dumps(row, separators=(",", ":")), trace.tobytes(), standing)
