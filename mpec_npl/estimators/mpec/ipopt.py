"""IPOPT's options, statuses and stopping, the same on every route to it."""

import math
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Status
from mpec_npl.numerics.resources import time_left

DEFAULTS: Mapping[str, Any] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # a stray ipopt.opt in the working folder changes nothing
    # The objective is scaled already, and the constraints are in units of payoff.
    "nlp_scaling_method": "none",
    # Zero multipliers make the first step a scoring step, and save a factorisation.
    "constr_mult_init_max": 0.0,
    # Full steps in the multipliers overshoot far from the manifold, and can end at a lower maximum.
    "alpha_for_y": "min-dual-infeas",
    # An estimate on a bound must end on it, not a barrier's width away.
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "compl_inf_tol": 1e-12,
    # At the default of 1e-6, rounding can turn the sign of a pivot. IPOPT then takes the likelihood
    # for convex, and damps its last step.
    "mumps_pivtol": 1e-3,
    "mumps_pivot_order": 5,  # METIS
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    # IPOPT doubles this margin whenever MUMPS runs short. The default is 1000.
    "mumps_mem_percent": 100,
}

#: For programs whose time goes into dense blocks. With a tiny diagonal under the constraints, MUMPS
#: can keep its planned order of pivots; IPOPT raises the threshold again if a solve is inaccurate.
LARGE: Mapping[str, Any] = {
    "perturb_always_cd": "yes",
    "mumps_pivtol": 1e-12,
    "min_refinement_steps": 0,
    "residual_ratio_max": 1e-8,
    "mumps_mem_percent": 10,
}

#: For a mixture, whose objective rises without limit off the constraints: no step may add much to
#: their violation. Its many short rows, one for each history, are ordered faster by AMD.
UNBOUNDED: Mapping[str, Any] = {**LARGE, "theta_max_fact": 1.0, "mumps_pivot_order": 0}

#: IPOPT's return codes, by name and number. A `None` is decided by the equations themselves.
STATUSES: Mapping[str, tuple[int, Status | None]] = {
    "Solve_Succeeded": (0, Status.CONVERGED),
    "Solved_To_Acceptable_Level": (1, None),
    "Infeasible_Problem_Detected": (2, Status.INFEASIBLE),
    "Search_Direction_Becomes_Too_Small": (3, None),
    "Diverging_Iterates": (4, Status.DIVERGED),
    "User_Requested_Stop": (5, Status.TIMEOUT),
    "Feasible_Point_Found": (6, None),
    "Maximum_Iterations_Exceeded": (-1, Status.MAX_ITERATIONS),
    "Restoration_Failed": (-2, None),
    "Error_In_Step_Computation": (-3, None),
    "Maximum_CpuTime_Exceeded": (-4, Status.TIMEOUT),
    "Maximum_WallTime_Exceeded": (-5, Status.TIMEOUT),
    "Not_Enough_Degrees_Of_Freedom": (-10, Status.ERROR),
    "Invalid_Problem_Definition": (-11, Status.ERROR),
    "Invalid_Option": (-12, Status.ERROR),
    "Invalid_Number_Detected": (-13, Status.DIVERGED),
    "Unrecoverable_Exception": (-100, Status.ERROR),
    "NonIpopt_Exception_Thrown": (-101, Status.ERROR),
    "Insufficient_Memory": (-102, Status.ERROR),
    "Internal_Error": (-199, Status.ERROR),
}


@dataclass(frozen=True)
class Point:
    """What one solve is given: a start, bounds on x and on g, and the likelihood's data.

    IPOPT's tolerances are absolute, so it is shown x / `units`, g / `row_units` and f · `weight`.
    """

    x: Array
    lower: Array
    upper: Array
    least: Array
    most: Array
    data: Array
    units: Array
    row_units: Array
    weight: float

    @property
    def parameters(self) -> Array:
        """The p of an `Nlp`."""
        return np.concatenate([self.data, self.units, 1 / self.row_units, [self.weight]])

    def scaled(self) -> tuple[Array, ...]:
        """The start, the bounds on x and the bounds on g, as IPOPT sees them."""
        on_x = [part / self.units for part in (self.x, self.lower, self.upper)]
        return *on_x, self.least / self.row_units, self.most / self.row_units

    def unscaled(self, solution: "Solution") -> "Solution":
        """IPOPT's answer in the model's own units."""
        return replace(
            solution,
            x=np.clip(solution.x * self.units, self.lower, self.upper),
            on_constraints=solution.on_constraints / (self.row_units * self.weight),
            on_bounds=solution.on_bounds / (self.units * self.weight),
        )


@dataclass(frozen=True)
class Solution:
    """IPOPT's last point, with the multipliers of f + λ′g + z′x."""

    x: Array
    on_constraints: Array
    on_bounds: Array
    status: str
    iterations: int
    evaluations: int
    details: Mapping[str, Any]


@dataclass
class Watch:
    """Sees each iterate: keeps θ, and stops IPOPT at the time limit or on Ctrl-C."""

    #: Those of θ, (K,).
    units: Array
    trace: list[Array] = field(default_factory=list)
    interrupted: bool = False

    def proceed(self, iteration: int, x: Array) -> bool:
        """Whether IPOPT may go on. It reports some iterations twice, and the start as zero."""
        if iteration:
            self.trace[iteration - 1 :] = [x[: len(self.units)] * self.units]
        return not self.interrupted and time_left() > 0

    @contextmanager
    def interrupts(self) -> Iterator[None]:
        """Hold Ctrl-C until IPOPT has stopped. Raised inside, it would become a solver status."""
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return

        def hold(number: int, frame: Any) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                self.interrupted = True
                raised.append(error)

        raised: list[BaseException] = []
        signal.signal(signal.SIGINT, hold)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]


def read_options(options: object) -> dict[str, int | float | str]:
    """The user's options as the numbers and words that IPOPT takes."""
    if not isinstance(options, Mapping):
        raise InputError(
            f"ipopt must be a table of options, as in ipopt.tol=1e-8, not {options!r}."
        )
    read: dict[str, int | float | str] = {}
    for name, value in options.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"An IPOPT option's name must be a word, not {name!r}.")
        if isinstance(value, bool):
            read[name] = "yes" if value else "no"
        elif value is None or isinstance(value, str):  # the command line reads "none" as None
            read[name] = "none" if value is None else value
        elif isinstance(value, Real) and math.isfinite(value):
            whole = isinstance(value, Integral) and abs(int(value)) < 2**31
            read[name] = int(float(value)) if whole else float(value)
        else:
            raise InputError(f"IPOPT's option {name} takes a number or a word, not {value!r}.")
    return read


def sudden_end(code: int, printed: str = "") -> Exception:
    """The error for a process of IPOPT's that ended with no answer."""
    if code == -9:
        return MemoryError("IPOPT's process was killed, as happens when memory runs out")
    return RuntimeError(f"IPOPT's process ended with code {code}. {printed}".strip(". \n"))
