"""MPEC as a Pyomo model, which the user can inspect, extend and hand to any solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Fit, Status, Task, make_task
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.mpec.base import MPEC, Solver, fit_at, multipliers, starting_point
from mpec_npl.estimators.mpec.casadi_route import CasadiSolver, check_option
from mpec_npl.estimators.mpec.ipopt import Point
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.estimators.mpec.pyomo_reader import read_model
from mpec_npl.estimators.mpec.pyomo_solvers import IPOPTS, find_solver, read_duals, solve_with
from mpec_npl.estimators.mpec.pyomo_writer import equations, fill, unknowns, write_model
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import available_memory, check_time, computing
from mpec_npl.problem import Problem


@dataclass(frozen=True, kw_only=True)
class MPECPyomo(MPEC):
    """MPEC through a Pyomo model. By default CasADi reads it, and supplies derivatives and IPOPT.

    Args:
        solver: The name of a Pyomo solver to use instead.
        customise: `customise(m)` adds constraints, variables or a penalty to the model that
            `pyomo_model` gives, before each solve. The result then has no standard errors.
    """

    name: ClassVar[str] = "mpec-pyomo"

    solver: str | None = None
    customise: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.customise is not None and not callable(self.customise):
            raise InputError(
                f"customise must be a Python function of the Pyomo model, not {self.customise!r}."
            )
        if self.solver is not None:
            find_solver(self.solver)
            if self.ipopt and self.solver not in IPOPTS:
                raise InputError(f"The solver {self.solver} takes no IPOPT options. Drop them.")

    def _check_option(self, name: str, value: int | float | str) -> None:
        if self.solver is None:  # another build of IPOPT is the judge of its own options
            check_option(name, value)

    def _build(self, model: Model) -> Solver:
        def read() -> Nlp:
            return _Parts(write_model(model), model).nlp()

        return CasadiSolver(model.prepared("Pyomo NLP", read), self._options(model))

    def prepare(self, model: Model) -> None:
        if self.solver is None and self.customise is None:
            super().prepare(model)

    def solve(self, task: Task) -> Fit:
        if self.solver is None and self.customise is None:
            return super().solve(task)
        start, m = starting_point(task), write_model(task.model)
        fill(m, task.model, start)
        if self.customise is not None:
            self.customise(m)
        parts, scale = _Parts(m, task.model), float(start.parameters[-1])
        check_time()
        if self.solver is not None:
            return self._hand_over(self.solver, task, parts, scale)
        solver = CasadiSolver(parts.nlp(), self._options(task.model))
        return self._run(task, solver, parts.point(scale), parts.blocks)

    def _hand_over(self, solver: str, task: Task, parts: "_Parts", scale: float) -> Fit:
        options = {"obj_scaling_factor": scale, **self._options(task.model)}
        outcome = solve_with(solver, parts.m, options)
        duals = read_duals(parts.m, parts.constraints, parts.variables)
        details = {
            "solver_status": outcome.condition,
            "solver_message": outcome.message,
            "variables": len(parts.variables),
            "constraints": len(parts.constraints),
            **multipliers(task.model, parts.blocks, *duals),
        }
        fit = fit_at(task, parts.point(scale).x, Status.ERROR)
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
    """The constrained MLE as a new Pyomo `ConcreteModel`, started at the two-step estimate."""
    problem = problem.given(sample)
    model, counts = problem.model, sample.counts
    if (needed := MPECPyomo().memory(model)) > available_memory():
        raise InputError(f"This MPEC needs about {needed / 1e9:,.0f} GB. Use mle, which fits.")
    with computing(model.space.size):
        ccp = FirstStage(model, counts, DEFAULT).ccp
        start = starting_point(make_task(problem, sample, ccp))
    m = write_model(model)
    fill(m, model, start)
    return m


class _Parts:
    """A model's variables and active constraints: the program's in its order, then the user's."""

    def __init__(self, m: Any, model: Model) -> None:
        self.m, self.variables, self.constraints = m, unknowns(m, model), equations(m, model)
        own = {id(member) for member in self.variables + self.constraints}
        self.variables += [x for x in m.component_data_objects(pyo.Var) if id(x) not in own]
        self.blocks: dict[str, Array] = dict(model.program.constraints)
        for block in m.component_objects(pyo.Constraint, active=True):
            if added := [row for row in block.values() if row.active and id(row) not in own]:
                self.blocks[block.name] = len(self.constraints) + np.arange(len(added))
                self.constraints += added

    def nlp(self) -> Nlp:
        objectives = list(self.m.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The Pyomo model needs one active objective, not {len(objectives)}.")
        for variable in self.variables:
            if not (variable.is_continuous() or variable.fixed):
                raise InputError(f"{variable.name} is discrete. Name a solver that can take it.")
        counts = list(self.m.counts.values())
        return read_model(objectives[0], self.constraints, self.variables, counts)

    def point(self, scale: float) -> Point:
        """The model's current values and bounds."""
        lower, upper = _bounds([(x.value,) * 2 if x.fixed else x.bounds for x in self.variables])
        least, most = _bounds([(row.lb, row.ub) for row in self.constraints])
        x = np.array([x.value or 0.0 for x in self.variables], dtype=float)
        counts = [count.value for count in self.m.counts.values()]
        return Point(x, lower, upper, least, most, np.array([*counts, scale]))


def _bounds(pairs: list[Any]) -> tuple[Array, Array]:
    lower, upper = np.array(pairs, dtype=float).T  # None becomes NaN
    if (lower > upper).any():
        raise InputError("A lower bound in the Pyomo model exceeds its upper bound.")
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
