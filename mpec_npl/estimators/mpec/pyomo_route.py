"""MPEC as a Pyomo model, which the user can inspect, extend and hand to any solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.mpec.base import MPEC, fit_at, multipliers, program_of, starting_point
from mpec_npl.estimators.mpec.builds import Library, version
from mpec_npl.estimators.mpec.casadi_route import casadi_ipopt
from mpec_npl.estimators.mpec.cyipopt_route import cyipopt_ipopt
from mpec_npl.estimators.mpec.executable import Executable
from mpec_npl.estimators.mpec.ipopt import Point
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.estimators.mpec.pyomo_parts import Parts
from mpec_npl.estimators.mpec.pyomo_solvers import find_solver, read_duals, solve_with
from mpec_npl.estimators.mpec.pyomo_writer import fill, write_model
from mpec_npl.estimators.task import Task, make_task
from mpec_npl.models.interface import Model
from mpec_npl.models.program import Program
from mpec_npl.numerics.resources import available_memory, check_time, computing
from mpec_npl.problem import Problem

# Pyomo has three interfaces to the one executable.
_EXECUTABLE = ("ipopt", "ipopt_v2", "appsi_ipopt")
_IPOPTS = (None, "cyipopt", *_EXECUTABLE)


@dataclass(frozen=True, kw_only=True)
class MPECPyomo(MPEC):
    """MPEC through a Pyomo model. By default CasADi reads it, and supplies derivatives and IPOPT.

    Args:
        solver: "ipopt" for the executable, "cyipopt" for cyipopt's IPOPT, or the name of any other
            Pyomo solver.
        customise: `customise(m)` adds constraints, variables or a penalty to the model that
            `pyomo_model` gives, before each solve. The result then has no standard errors.
    """

    name: ClassVar[str] = "mpec-pyomo"

    solver: str | None = None
    customise: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        if self.ipopt and self.solver not in _IPOPTS:
            raise InputError(f"The solver {self.solver} takes no IPOPT options. Drop them.")
        super().__post_init__()
        if self.customise is not None and not callable(self.customise):
            raise InputError(
                f"customise must be a Python function of the Pyomo model, not {self.customise!r}."
            )
        if self.solver not in _IPOPTS:
            find_solver(self.solver)
        elif self.solver is not None:
            self._ipopt()

    def _ipopt(self) -> Library | Executable:
        if self.solver in _EXECUTABLE:
            return Executable(find_solver("ipopt").executable())
        return self._library()

    def _library(self) -> Library:
        return cyipopt_ipopt() if self.solver == "cyipopt" else casadi_ipopt()

    @property
    def _is_built_once(self) -> bool:
        return self.solver in (None, "cyipopt") and self.customise is None

    def _nlp(self, model: Model, program: Program) -> Nlp:
        def read() -> Nlp:
            return Parts(write_model(model, program), program).nlp()

        nlp: Nlp = program.prepared("Pyomo NLP", read)
        return nlp

    def prepare(self, model: Model) -> None:
        if self._is_built_once:
            super().prepare(model)
        elif self.solver in _IPOPTS:
            version(self._ipopt())

    def solve(self, task: Task) -> Fit:
        if self.solver in _IPOPTS and self.customise is None:
            return super().solve(task)
        # The likelihood cannot rank two solves of a changed objective.
        return self._run(task, starting_point(task))

    def _run(self, task: Task, point: Point) -> Fit:
        if self._is_built_once:
            return super()._run(task, point)
        m = _filled_model(task, point)
        if self.customise is not None:
            self.customise(m)
        parts = Parts(m, program_of(task))
        check_time()
        if self.solver not in _IPOPTS:
            return self._hand_over(self.solver, task, parts)
        parts.check_continuous()
        ipopt, point = self._ipopt(), parts.point(point)
        options = self._options(task.model, program_of(task))
        if isinstance(ipopt, Executable):
            return self._fit(task, point.unscaled(ipopt.solve(parts, point, options)), parts.blocks)
        return self._watched(task, ipopt.solver(parts.nlp(), options), point, parts.blocks)

    def _hand_over(self, solver: str, task: Task, parts: Parts) -> Fit:
        outcome = solve_with(solver, parts.m)
        details = {
            **parts.report(outcome.condition, outcome.message),
            **multipliers(task.model, parts.blocks, *read_duals(parts)),
        }
        fit = fit_at(task, parts.values(), Status.ERROR)
        optimal = outcome.condition.lower().endswith("optimal")
        optimal = optimal and "acceptable" not in outcome.message.lower()
        status = outcome.status or self._judge(task, fit, vouched=optimal)
        message = f"{solver} ended with {outcome.condition}. {outcome.message}".strip()
        return replace(
            fit, status=status, message="" if status.success else message, details=details
        )

    def _judge(self, task: Task, fit: Fit, *, vouched: bool = False) -> Status:
        status = super()._judge(task, fit)
        # Only the solver knows the optimality conditions of a customised model.
        unproven = self.customise is not None and not vouched
        return Status.DIVERGED if status.success and unproven else status

    def optimality(self, task: Task, fit: Fit) -> float:
        return super().optimality(task, fit) if self.customise is None else 0.0

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        return super().influence(near, fit) if self.customise is None else None


def pyomo_model(problem: Problem, sample: Sample) -> Any:
    """The constrained MLE as a Pyomo model, to change or to give to a solver of your own.

    Args:
        problem: The model.
        sample: The data.

    Returns:
        A new `ConcreteModel`, started at the two-step estimate.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> list(mn.pyomo_model(problem, problem.simulate(500, seed=1)).theta)
        ['rs', 'rn']
    """
    problem = problem.given(sample)
    model = problem.model
    if (needed := MPECPyomo().memory(model)) > available_memory():
        raise InputError(f"This MPEC needs about {needed / 1e9:,.0f} GB. Use mle, which fits.")
    with computing(model.space.size):
        task = make_task(problem, sample, model.space.uniform())
        task = task.starting(FirstStage(model, task.counts, DEFAULT).ccp)
        return _filled_model(task, starting_point(task))


def _filled_model(task: Task, point: Point) -> Any:
    program = program_of(task)
    m = write_model(task.model, program)
    fill(m, program, point)
    return m
