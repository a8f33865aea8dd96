"""Any solver that Pyomo's `SolverFactory` knows."""

import logging
import math
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Status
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
#: Pyomo's names for IPOPT, the only solver whose options are known here.
IPOPTS = ("ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt")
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


def solve_with(name: str, m: Any, options: Mapping[str, Any]) -> Outcome:
    """Solve a model, and leave the solver's last point in it. `options` go to IPOPT alone."""
    solver, left = find_solver(name), time_left()
    for suffix in _SUFFIXES:
        if m.component(suffix) is None:
            m.add_component(suffix, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    settings: dict[str, Any] = {}
    if name in IPOPTS:
        own = {"max_cpu_time": max(left, 1e-3)} if left < math.inf else {}
        # The executable knows few options on its command line. Pyomo puts OF_ ones in a file.
        prefix = "OF_" if name == "ipopt" else ""
        settings["options"] = {prefix + k: v for k, v in (own | dict(options)).items() if v != ""}
    elif left < math.inf:
        settings["timelimit"] = max(math.ceil(left), 1)
    try:
        with _unlogged():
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


def read_duals(m: Any, constraints: Sequence[Any], variables: Sequence[Any]) -> tuple[Array, Array]:
    """Multipliers as IPOPT signs them, which is against Pyomo; NaN where the solver gave none."""
    on_constraints = [m.dual.get(constraint, np.nan) for constraint in constraints]
    lower, upper = m.ipopt_zL_out, m.ipopt_zU_out
    on_bounds = [
        (lower.get(x, np.nan) if x.has_lb() else 0) + (upper.get(x, np.nan) if x.has_ub() else 0)
        for x in variables
    ]
    return np.subtract(0.0, on_constraints), np.subtract(0.0, on_bounds)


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
