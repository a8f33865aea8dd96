"""MPEC by the IPOPT in CasADi's wheel."""

import io
import math
import re
import sys
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import casadi
import numpy as np

from mpec_npl.estimators.mpec.apart import Apart
from mpec_npl.estimators.mpec.base import MPEC
from mpec_npl.estimators.mpec.builds import Library, Solver, Trial, cyipopt_shares_library_name
from mpec_npl.estimators.mpec.ipopt import Point, Solution, Watch
from mpec_npl.estimators.mpec.nlp import Nlp

# Trial points may overflow, and IPOPT then shortens its step: that is no cause for a warning.
_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}


@dataclass(frozen=True, kw_only=True)
class MPECCasadi(MPEC):
    """MPEC through CasADi's `nlpsol`, with exact sparse derivatives."""

    name: ClassVar[str] = "mpec-casadi"

    def _library(self) -> Library:
        return casadi_ipopt()


@cache
def casadi_ipopt() -> Library:
    """CasADi's IPOPT: in this process, unless the user's program has loaded cyipopt's first."""
    if sys.modules.get("cyipopt") and cyipopt_shares_library_name():
        return Apart(_Casadi())
    casadi.has_nlpsol("ipopt")  # loads it, so that a later import cannot take its place
    return _Casadi()


@dataclass(frozen=True)
class _Casadi(Library):
    def solver(self, nlp: Nlp, options: Mapping[str, Any]) -> Solver:
        return _CasadiSolver(nlp, options)

    def trial(self, options: Mapping[str, Any]) -> Trial:
        x, stream = casadi.SX.sym("x"), io.StringIO()
        settings = {**_QUIET, "ipopt": {"print_user_options": "yes", **options}}
        try:
            # CasADi passes all that IPOPT prints to Python's own streams.
            with redirect_stdout(stream), redirect_stderr(stream):
                solver = casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, settings)
                solver(x0=np.ones(1))
        except RuntimeError:
            return Trial(False, stream.getvalue())
        printed = stream.getvalue()
        whole = all(_is_taken_whole(name, value, printed) for name, value in options.items())
        return Trial(whole and solver.stats()["return_status"] != "Invalid_Option", printed)


def _is_taken_whole(name: str, value: object, printed: str) -> bool:
    """Where IPOPT wants a whole number, CasADi drops a fraction without a word."""
    if not isinstance(value, float) or value.is_integer():
        return True
    taken = re.search(rf"\b{name} = (\S+)", printed)
    return taken is not None and math.isclose(float(taken[1]), value, rel_tol=1e-5)


class _CasadiSolver:
    """One `nlpsol` object. Threads must not share it."""

    def __init__(self, nlp: Nlp, options: Mapping[str, Any]) -> None:
        self._size = nlp.size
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
        self._callback.watch, self._callback.calls = watch, 0
        given = dict(zip(["x0", "lbx", "ubx", "lbg", "ubg"], point.scaled(), strict=True))
        answer = self._solve(p=point.parameters, **given)
        x, on_constraints, on_bounds = (answer[k].full().ravel() for k in ("x", "lam_g", "lam_x"))
        report = self._solve.stats()
        status, work = report["return_status"], (report["iter_count"], report["n_call_nlp_g"])
        return Solution(x, on_constraints, on_bounds, status, *work, self._size)


class _Callback(casadi.Callback):  # type: ignore[misc]
    """Shows each iterate to the current `Watch`, so a new time limit needs no new solver."""

    def __init__(self, variables: int) -> None:
        super().__init__()
        self._variables, self.watch, self.calls = variables, Watch(np.empty(0)), 0
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> Any:
        wanted = casadi.nlpsol_out(i) == "x"
        return casadi.Sparsity.dense(self._variables) if wanted else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[Any]) -> list[int]:
        self.calls += 1
        return [int(not self.watch.proceed(self.calls - 1, arguments[0].full().ravel()))]
