"""The `ipopt` executable, on the .nl file that Pyomo writes for a model."""

import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.mpec.builds import Build, Trial, version
from mpec_npl.estimators.mpec.ipopt import Point, Solution, sudden_end
from mpec_npl.estimators.mpec.pyomo_parts import Parts
from mpec_npl.numerics.resources import time_left

# The words of IPOPT's last line for each status, and Pyomo's name for it.
_EXITS = {
    "Optimal Solution Found": ("Solve_Succeeded", "optimal"),
    "Acceptable Level": ("Solved_To_Acceptable_Level", "optimal"),
    "Feasible point for square": ("Feasible_Point_Found", "optimal"),
    "local infeasibility": ("Infeasible_Problem_Detected", "infeasible"),
    "Iterates diverging": ("Diverging_Iterates", "unbounded"),
    "Number of Iterations": ("Maximum_Iterations_Exceeded", "maxIterations"),
    "CPU time": ("Maximum_CpuTime_Exceeded", "maxTimeLimit"),
    "wallclock time": ("Maximum_WallTime_Exceeded", "maxTimeLimit"),
    "Too Small": ("Search_Direction_Becomes_Too_Small", "minStepLength"),
    "Restoration Failed": ("Restoration_Failed", "internalSolverError"),
    "step computation": ("Error_In_Step_Computation", "internalSolverError"),
    "Invalid number": ("Invalid_Number_Detected", "internalSolverError"),
    "degrees of freedom": ("Not_Enough_Degrees_Of_Freedom", "internalSolverError"),
    "Not enough memory": ("Insufficient_Memory", "internalSolverError"),
    "": ("Internal_Error", "internalSolverError"),
}

# A process that is killed runs no `finally`. This one outlives it, and sees its input close.
_GUARD = """
import contextlib, os, shutil, signal, sys
for process in sys.stdin.read().split():
    with contextlib.suppress(OSError):
        os.kill(int(process), signal.SIGTERM)
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


class _Run(NamedTuple):
    """The .nl file's order, IPOPT's exit code, what it printed, and its .sol file, if any."""

    written: Any
    code: int
    printed: str
    answer: str


@dataclass(frozen=True)
class Executable(Build):
    """The program at `path`."""

    path: str

    def trial(self, options: Mapping[str, Any]) -> Trial:
        if options["option_file_name"]:
            raise InputError("The ipopt executable takes no option_file_name. Give the options.")
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=1.0)
        m.objective = pyo.Objective(expr=m.x**2)
        run = self._run(m, options, shown=False)
        return Trial(bool(run.answer), run.printed)

    def solve(self, parts: Parts, point: Point, options: Mapping[str, Any]) -> Solution:
        """Solve the model, which is changed on the way. The answer is in the units of `point`."""
        _scale(parts, point)
        level, limits = options["print_level"], {}
        if time_left() < math.inf:
            recent = [int(part) for part in re.findall(r"\d+", version(self))] >= [3, 14]
            limits["max_wall_time" if recent else "max_cpu_time"] = time_left
        # IPOPT's summary starts at level 3.
        run = self._run(parts.m, {**limits, **options, "print_level": max(level, 3)}, level > 0)
        words = re.findall(r"^EXIT: (.*)", run.printed, re.MULTILINE)
        if not (run.answer and words):
            raise sudden_end(run.code, " ".join(run.printed.split()[-40:]))
        status, condition = next(named for key, named in _EXITS.items() if key in words[-1])
        duals, x, on_bounds = _read_answer(run.answer)
        counts = dict(re.findall(r"^Number of (\D+?)\W+(\d+)$", run.printed, re.MULTILINE))
        return Solution(
            _ordered(x, run.written.variables, parts.variables, point.scaled()[0]),
            _ordered(-duals, run.written.constraints, parts.constraints),
            _ordered(-on_bounds, run.written.variables, parts.variables),
            status,
            int(counts.get("Iterations", 0)),
            int(counts.get("equality constraint evaluations", 0)),
            parts.report(condition, run.answer.strip().splitlines()[0]),
        )

    def _run(self, m: Any, options: Mapping[str, Any], shown: bool) -> _Run:
        with tempfile.TemporaryDirectory(prefix="mpec-") as name, _guard(name) as guard:
            model, answer, settings = (Path(name, f"mpec.{kind}") for kind in ("nl", "sol", "opt"))
            with model.open("w", newline="") as file:
                written = NLWriter().write(m, file, scale_model=True, linear_presolve=False)
            # Writing takes a while, so the time that is left is read only now.
            values = {
                k: max(v(), 1e-6) if callable(v) else v for k, v in options.items() if v != ""
            }
            settings.write_text("".join(f"{k} {_word(v)}\n" for k, v in values.items()))
            command = [self.path, str(model), "-AMPL", f'option_file_name="{settings}"']
            streams: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            lines = []
            with subprocess.Popen(command, stdin=subprocess.DEVNULL, **streams) as process:
                try:
                    print(process.pid, file=guard, flush=True)
                    for line in process.stdout or ():
                        lines.append(line)
                        print(line if shown else "", end="")
                except BaseException:
                    process.kill()
                    raise
            text = answer.read_text() if answer.exists() else ""
            return _Run(written, process.returncode, "".join(lines), text)


@contextmanager
def _guard(folder: str) -> Iterator[Any]:
    """A pipe that takes the ids of processes. They and the folder go, should this one be killed."""
    command = [sys.executable, "-I", "-S", "-c", _GUARD, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, start_new_session=True) as it:
        try:
            yield it.stdin
        finally:
            it.kill()


def _word(value: Any) -> str:
    """A value in IPOPT's option file, where 1.0 is no whole number and a space ends a word."""
    if isinstance(value, str):
        return f'"{value}"'
    return str(int(value)) if value % 1 == 0 and abs(value) < 2**31 else repr(value)


def _scale(parts: Parts, point: Point) -> None:
    """Have the .nl file hold the problem that IPOPT sees on the other routes."""
    m = parts.m
    m.del_component("scaling_factor")
    m.scaling_factor = factors = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    members = [*parts.variables, *parts.constraints]
    for member, unit in zip(members, [*point.units, *point.row_units], strict=True):
        factors[member] = 1 / float(unit)
    objective = parts.objective
    objective.set_value(parts.sign * point.weight * objective.expr)
    objective.set_sense(pyo.minimize)
    for variable in parts.variables:
        if variable.fixed:  # Pyomo would write it as a number, which has no multiplier
            variable.unfix()
            variable.domain, variable.bounds = pyo.Reals, (variable.value, variable.value)


def _read_answer(text: str) -> tuple[Array, Array, Array]:
    """A .sol file's duals, its point, and the duals of its bounds."""
    lines = text.partition("\nOptions\n")[2].splitlines()
    start = int(lines[0]) + 5
    _, duals, size, values = map(int, lines[start - 4 : start])
    numbers = np.array(lines[start : start + duals + values], dtype=float)
    on_bounds = np.zeros(size)
    for entries in re.findall(r"^ipopt_z[LU]_out\n((?:\d+ \S+\n)*)", text, re.MULTILINE):
        places, entry = np.array(entries.split(), dtype=float).reshape(-1, 2).T
        on_bounds[places.astype(int)] += entry
    return numbers[:duals], numbers[duals:], on_bounds


def _ordered(
    values: Array, written: Sequence[Any], wanted: Sequence[Any], absent: Array | None = None
) -> Array:
    """Values in the model's order. The file leaves out what plays no part in the problem."""
    found = dict(zip(map(id, written), values, strict=False))
    defaults = np.zeros(len(wanted)) if absent is None else absent
    return np.array([found.get(id(one), k) for one, k in zip(wanted, defaults, strict=True)])
