"""MPEC by the IPOPT in CasADi's wheel."""

import io
import math
import re
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import casadi
import numpy as np

from mpec_npl.estimators.mpec.base import MPEC, Solver, shared_nlp
from mpec_npl.estimators.mpec.ipopt import DEFAULTS, Point, Solution, Watch, refusal
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.models.interface import Model

# Trial points may overflow, and IPOPT then shortens its step: that is no cause for a warning.
_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}


@dataclass(frozen=True, kw_only=True)
class MPECCasadi(MPEC):
    """MPEC through CasADi's `nlpsol`, with exact sparse derivatives."""

    name: ClassVar[str] = "mpec-casadi"

    def _check_option(self, name: str, value: int | float | str) -> None:
        check_option(name, value)

    def _build(self, model: Model) -> Solver:
        return CasadiSolver(shared_nlp(model), self._options(model))


class CasadiSolver:
    """One `nlpsol` object. Threads must not share it."""

    def __init__(self, nlp: Nlp, options: Mapping[str, Any]) -> None:
        self.nlp = nlp
        self._callback = _Callback(nlp.size["variables"])
        settings = {
            **_QUIET,
            "grad_f": nlp.gradient,
            "jac_g": nlp.jacobian,
            "hess_lag": nlp.hessian,
            # Sensitivities to the counts would differentiate the whole graph once more.
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "iteration_callback": self._callback,
            "ipopt": dict(options),
        }
        self._solve = casadi.nlpsol("mpec", "ipopt", nlp.problem, settings)

    def run(self, point: Point, watch: Watch) -> Solution:
        """Solve from a point."""
        self._callback.watch, self._callback.calls = watch, 0
        answer = self._solve(
            x0=point.x, p=point.parameters,
            lbx=point.lower, ubx=point.upper, lbg=point.least, ubg=point.most,
        )  # fmt: skip
        x, on_constraints, on_bounds = (answer[k].full().ravel() for k in ("x", "lam_g", "lam_x"))
        report = self._solve.stats()
        return Solution(x, on_constraints, on_bounds, report["return_status"], report["iter_count"])


class _Callback(casadi.Callback):  # type: ignore[misc]
    """Shows each iterate to the current `Watch`, so a new time limit needs no new solver."""

    def __init__(self, variables: int) -> None:
        super().__init__()
        self._variables, self.watch, self.calls = variables, Watch(0), 0
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> Any:
        wanted = casadi.nlpsol_out(i) == "x"
        return casadi.Sparsity.dense(self._variables) if wanted else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[Any]) -> list[int]:
        self.calls += 1
        return [int(not self.watch.proceed(self.calls - 1, arguments[0].full().ravel()))]


@lru_cache(typed=True)
def check_option(name: str, value: int | float | str) -> None:
    """Try an option on a tiny problem: a missing linear solver shows only in a solve."""
    x = casadi.SX.sym("x")
    trial = {**DEFAULTS, "max_iter": 1, "print_level": 5, "print_user_options": "yes", name: value}
    settings, printed = {**_QUIET, "ipopt": trial}, io.StringIO()
    try:
        # CasADi passes all that IPOPT prints to Python's own streams.
        with redirect_stdout(printed), redirect_stderr(printed):
            solver = casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, settings)
            solver(x0=np.ones(1))
    except RuntimeError:
        raise refusal(name, value) from None
    # Where IPOPT wants a whole number, CasADi drops a fraction without a word.
    taken = re.search(rf"\b{name} = (\S+)", printed.getvalue())
    fraction = isinstance(value, float) and not value.is_integer()
    cut = fraction and not (taken and math.isclose(float(taken[1]), float(value), rel_tol=1e-5))
    if cut or solver.stats()["return_status"] == "Invalid_Option":
        raise refusal(name, value)
