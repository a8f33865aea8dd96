"""MPEC by cyipopt: the IPOPT that it was built against, fed through sparse callbacks."""

import ctypes
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any, ClassVar

import casadi
import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, import_extra
from mpec_npl.estimators.mpec.base import MPEC, Solver, shared_nlp
from mpec_npl.estimators.mpec.ipopt import DEFAULTS, STATUSES, Point, Solution, Watch, refusal
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.models.interface import Model

_NAMES = {code: name for name, (code, _) in STATUSES.items()}


@dataclass(frozen=True, kw_only=True)
class MPECCyipopt(MPEC):
    """MPEC through cyipopt. CasADi evaluates the functions and their sparse derivatives."""

    name: ClassVar[str] = "mpec-cyipopt"

    def _check_option(self, name: str, value: int | float | str) -> None:
        _check_option(name, value)

    def _build(self, model: Model) -> Solver:
        _cyipopt()  # first, so that nothing is built in vain
        return _CyipoptSolver(shared_nlp(model), self._options(model))


def _cyipopt() -> ModuleType:
    try:
        return import_extra("cyipopt", "cyipopt-wheels", "mpec-cyipopt")
    except InputError as error:
        raise InputError(
            f'{error} for a prebuilt copy, or pip install ".[cyipopt]" to build on your own IPOPT.'
        ) from None


class _Buffered:
    """A CasADi function's last output as its non-zeros, with no conversion to CasADi's types."""

    def __init__(self, function: Any) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(function.n_out() - 1))
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(function.n_out() - 1, self._output.data)

    def __call__(self, *arguments: Any) -> Array:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()


class _CyipoptSolver:
    """The callbacks, under the names that cyipopt looks for."""

    def __init__(self, nlp: Nlp, options: Mapping[str, Any]) -> None:
        self.nlp = nlp
        # IPOPT would otherwise pass a derivative that overflowed on to the linear solver.
        self._options = {"check_derivatives_for_naninf": "yes", **options}
        inputs = [nlp.problem["x"], nlp.problem["p"]]
        self._f, self._g = (_Buffered(casadi.Function(k, inputs, [nlp.problem[k]])) for k in "fg")
        self._gradient, self._jacobian = _Buffered(nlp.gradient), _Buffered(nlp.jacobian)
        self._hessian = _Buffered(nlp.hessian)
        self._in_jacobian = np.array(nlp.jacobian.sparsity_out(1).get_triplet(), dtype=np.int32)
        # CasADi holds the upper triangle, and cyipopt asks for the lower.
        upper = nlp.hessian.sparsity_out(0).get_triplet()
        self._in_hessian = np.array(upper[::-1], dtype=np.int32)

    def run(self, point: Point, watch: Watch) -> Solution:
        self._parameters, self._watch, self._x, self._count = point.parameters, watch, point.x, 0
        # cyipopt fixes the bounds at construction, which costs next to nothing.
        problem = _cyipopt().Problem(
            n=len(point.x), m=len(point.least), problem_obj=self,
            lb=point.lower, ub=point.upper, cl=point.least, cu=point.most,
        )  # fmt: skip
        try:
            for name, value in self._options.items():
                _add_option(problem, name, value)
            x, report = problem.solve(point.x)
        finally:
            problem.close()
        on_bounds = report["mult_x_U"] - report["mult_x_L"]
        status = _NAMES.get(report["status"], str(report["status"]))
        return Solution(x, report["mult_g"], on_bounds, status, self._count)

    def objective(self, x: Array) -> float:
        return float(self._f(x, self._parameters)[0])

    def gradient(self, x: Array) -> Array:
        return self._gradient(x, self._parameters)

    def constraints(self, x: Array) -> Array:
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
        self._count = iteration
        return self._watch.proceed(iteration, self._x)


def _add_option(problem: Any, name: str, value: int | float | str) -> None:
    problem.add_option(name, _typed(name, value) if isinstance(value, int | float) else value)


@lru_cache(typed=True)
def _typed(name: str, value: float) -> float:
    """cyipopt picks IPOPT's setter by the value's type, so tol=1 must become 1.0."""
    problem = _cyipopt().Problem(n=1, m=0, problem_obj=_Parabola())
    for candidate in [float(value), *([int(value)] if value % 1 == 0 else [])]:
        with _muted(), suppress(TypeError, OverflowError):
            problem.add_option(name, candidate)
            return candidate
    raise refusal(name, value)


class _Parabola:
    """The smallest problem, on which to try options."""

    def objective(self, x: Array) -> float:
        return float(x[0] ** 2)

    def gradient(self, x: Array) -> Array:
        return 2 * x


@lru_cache(typed=True)
def _check_option(name: str, value: int | float | str) -> None:
    """Try an option in a solve, since a missing linear solver shows only there."""
    problem = _cyipopt().Problem(n=1, m=0, problem_obj=_Parabola())
    with _muted():
        try:
            for option in {**DEFAULTS, "max_iter": 1, name: value}.items():
                _add_option(problem, *option)
        except TypeError:
            raise refusal(name, value) from None
        if name == "hessian_approximation":  # the parabola has no Hessian of its own
            return
        if _NAMES.get(problem.solve(np.ones(1))[1]["status"]) == "Invalid_Option":
            raise refusal(name, value)


@contextmanager
def _muted() -> Iterator[None]:
    """Discard what C code prints: IPOPT explains a refused option there, whatever print_level."""
    runtime = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    runtime.fflush(None)
    kept, void = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(void, 1)
    try:
        yield
    finally:
        runtime.fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(void)
