"""Any other solver that Pyomo's `SolverFactory` knows."""

import logging
import math
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.tempfiles import TempfileManager

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.mpec.pyomo_parts import Parts
from mpec_npl.numerics.resources import time_left

# Pyomo calls IPOPT's "acceptable" optimal too, so a `None` is decided by the equations themselves.
_CONDITIONS: Mapping[str, Status | None] = {
    "optimal": None,
    "locallyOptimal": None,
    "globallyOptimal": None,
    "feasible": None,
    "minStepLength": None,
    "maxIterations": Status.MAX_ITERATIONS,
    "maxEvaluations": Status.MAX_ITERATIONS,
    "maxTimeLimit": Status.TIMEOUT,
    "infeasible": Status.INFEASIBLE,
    "infeasibleOrUnbounded": Status.INFEASIBLE,
    "unbounded": Status.DIVERGED,
}
_SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


class Outcome(NamedTuple):
    """Pyomo's termination condition, what it means here, and the solver's own words."""

    condition: str
    status: Status | None
    message: str


def find_solver(name: str) -> Any:
    """The solver of that name, if it can run here."""
    with _unlogged():
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(
                f"Pyomo has no working solver {name!r}. Put its executable on the PATH, "
                "or leave solver out to use the IPOPT that comes with CasADi."
            )
    return solver


def solve_with(name: str, m: Any) -> Outcome:
    """Solve a model, and leave the solver's last point in it."""
    solver, left = find_solver(name), time_left()
    for suffix in _SUFFIXES:
        if m.component(suffix) is None:
            m.add_component(suffix, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    settings = {"timelimit": max(math.ceil(left), 1)} if left < math.inf else {}
    try:
        with _unlogged(), _own_folder():
            results = solver.solve(m, load_solutions=False, **settings)
            if len(results.solution):
                results.solver.status = pyo.SolverStatus.ok  # or Pyomo will not load a failure
                m.solutions.load_from(results)
    except subprocess.TimeoutExpired:
        return Outcome("maxTimeLimit", Status.TIMEOUT, "")
    except (ApplicationError, PyomoException) as error:
        return Outcome("error", Status.ERROR, str(error))
    condition, words = str(results.solver.termination_condition), results.solver.message
    status = _CONDITIONS.get(condition, Status.ERROR)
    if status is Status.MAX_ITERATIONS and time_left() < 0:  # .sol files have one code for both
        status = Status.TIMEOUT
    return Outcome(condition, status, words.replace("\\x3a", ":") if isinstance(words, str) else "")


def read_duals(parts: Parts) -> tuple[Array, Array]:
    """Multipliers as IPOPT signs them for a minimum; NaN where the solver gave none."""
    m = parts.m
    on_constraints = [m.dual.get(constraint, np.nan) for constraint in parts.constraints]

    def on_bound(x: Any) -> float:
        sides = [(m.ipopt_zL_out, x.has_lb()), (m.ipopt_zU_out, x.has_ub())]
        return np.nan if x.fixed else sum(z.get(x, np.nan) for z, bounded in sides if bounded)

    on_bounds = [on_bound(x) for x in parts.variables]
    return 0 - parts.sign * np.array(on_constraints), 0 - parts.sign * np.array(on_bounds)


@contextmanager
def _own_folder() -> Iterator[None]:
    """Pyomo leaves its files behind when a solver fails."""
    before = TempfileManager.tempdir
    with tempfile.TemporaryDirectory(prefix="mpec-") as TempfileManager.tempdir:
        try:
            yield
        finally:
            TempfileManager.tempdir = before


@contextmanager
def _unlogged() -> Iterator[None]:
    """Pyomo logs its warnings to standard output."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
