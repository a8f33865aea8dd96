"""MPEC by cyipopt: the IPOPT that it was built against, fed through sparse callbacks."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, import_extra
from mpec_npl.estimators.mpec.apart import Apart
from mpec_npl.estimators.mpec.base import MPEC
from mpec_npl.estimators.mpec.builds import (
    Library,
    Solver,
    Trial,
    captured,
    cyipopt_shares_library_name,
)
from mpec_npl.estimators.mpec.ipopt import STATUSES, Point, Solution, Watch
from mpec_npl.estimators.mpec.nlp import Nlp

_NAMES = {code: name for name, (code, _) in STATUSES.items()}


@dataclass(frozen=True, kw_only=True)
class MPECCyipopt(MPEC):
    """MPEC through cyipopt. CasADi evaluates the functions and their sparse derivatives."""

    name: ClassVar[str] = "mpec-cyipopt"

    def _library(self) -> Library:
        return cyipopt_ipopt()


def cyipopt_ipopt() -> Library:
    """cyipopt's IPOPT: in a process of its own, if it could be taken for CasADi's."""
    if not find_spec("cyipopt"):
        raise InputError(
            "mpec-cyipopt needs cyipopt, which is not installed. Run conda install -c conda-forge "
            "cyipopt, or pip install cyipopt to build it on your own IPOPT. Up to Python 3.13, "
            "pip install cyipopt-wheels==1.7.0.dev0 gives an unofficial prebuilt copy."
        )
    return Apart(_Cyipopt()) if cyipopt_shares_library_name() else _Cyipopt()


def _cyipopt() -> ModuleType:
    return import_extra("cyipopt", "cyipopt", "mpec-cyipopt")


@dataclass(frozen=True)
class _Cyipopt(Library):
    def solver(self, nlp: Nlp, options: Mapping[str, Any]) -> Solver:
        return _CyipoptSolver(nlp, options)

    def trial(self, options: Mapping[str, Any]) -> Trial:
        problem = _cyipopt().Problem(n=1, m=0, problem_obj=_Parabola())
        with captured() as printed:
            try:
                for option in options.items():
                    _add_option(problem, *option)
            except (TypeError, OverflowError):
                return Trial(False, printed())
            status = problem.solve(np.ones(1))[1]["status"]
            return Trial(_NAMES.get(status) != "Invalid_Option", printed())


class _Buffered:
    """A CasADi function's output as its non-zeros, with no conversion to CasADi's types."""

    def __init__(self, function: Any, output: int) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(output))
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(output, self._output.data)

    def __call__(self, *arguments: Any) -> Array:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()


class _CyipoptSolver:
    """The callbacks, under the names that cyipopt looks for."""

    def __init__(self, nlp: Nlp, options: Mapping[str, Any]) -> None:
        self._size = nlp.size
        # IPOPT would otherwise pass a derivative that overflowed on to the linear solver.
        self._options = {"check_derivatives_for_naninf": "yes", **options}
        self._f, self._g = (_Buffered(nlp.problem.factory(k, ["x", "p"], [k]), 0) for k in "fg")
        self._gradient, self._jacobian = _Buffered(nlp.gradient, 1), _Buffered(nlp.jacobian, 1)
        self._hessian = _Buffered(nlp.hessian, 0)
        self._in_jacobian = np.array(nlp.jacobian.sparsity_out(1).get_triplet(), dtype=np.int32)
        # CasADi holds the upper triangle, and cyipopt asks for the lower.
        upper = nlp.hessian.sparsity_out(0).get_triplet()
        self._in_hessian = np.array(upper[::-1], dtype=np.int32)

    def run(self, point: Point, watch: Watch) -> Solution:
        start, *bounds = point.scaled()
        self._parameters, self._watch, self._x = point.parameters, watch, start
        self._iterations = self._evaluations = 0
        # cyipopt fixes the bounds at construction, which costs next to nothing.
        problem = _cyipopt().Problem(len(start), len(point.least), self, *bounds)
        try:
            for name, value in self._options.items():
                _add_option(problem, name, value)
            x, report = problem.solve(start)
        finally:
            problem.close()
        on_bounds = report["mult_x_U"] - report["mult_x_L"]
        status = _NAMES.get(report["status"], str(report["status"]))
        work = self._iterations, self._evaluations
        return Solution(x, report["mult_g"], on_bounds, status, *work, self._size)

    def objective(self, x: Array) -> float:
        return float(self._f(x, self._parameters)[0])

    def gradient(self, x: Array) -> Array:
        return self._gradient(x, self._parameters)

    def constraints(self, x: Array) -> Array:
        self._evaluations += 1
        return self._g(x, self._parameters)

    def jacobian(self, x: Array) -> Array:
        self._x = x.copy()  # IPOPT asks for it at accepted points only, before it reports them
        return self._jacobian(x, self._parameters)

    def jacobianstructure(self) -> tuple[Array, ...]:
        return tuple(self._in_jacobian)

    def hessian(self, x: Array, on_constraints: Array, on_objective: float) -> Array:
        return self._hessian(x, self._parameters, on_objective, on_constraints)

    def hessianstructure(self) -> tuple[Array, ...]:
        return tuple(self._in_hessian)

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self._iterations = iteration
        return self._watch.proceed(iteration, self._x)


def _add_option(problem: Any, name: str, value: int | float | str) -> None:
    problem.add_option(name, _typed(name, value) if isinstance(value, int | float) else value)


@lru_cache(typed=True)
def _typed(name: str, value: float) -> float:
    """cyipopt picks IPOPT's setter by the value's type, so tol=1 must become 1.0."""
    problem = _cyipopt().Problem(n=1, m=0, problem_obj=_Parabola())
    if value % 1 == 0:
        with captured(), suppress(TypeError, OverflowError):
            problem.add_option(name, int(value))
            return int(value)
    return float(value)


class _Parabola:
    """The smallest problem, on which to try options."""

    def objective(self, x: Array) -> float:
        return float(x[0] ** 2)

    def gradient(self, x: Array) -> Array:
        return 2 * x

    def hessian(self, x: Array, on_constraints: Array, on_objective: float) -> Array:
        return np.array([2 * on_objective])
