"""A Pyomo model that the user may have added to, in the order of an NLP."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.mpec.ipopt import Point
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.estimators.mpec.pyomo_reader import read_model
from mpec_npl.estimators.mpec.pyomo_writer import members
from mpec_npl.models.program import Program


class Parts:
    """A model's variables and active constraints: the program's in its order, then the user's."""

    def __init__(self, m: Any, program: Program) -> None:
        self.m, self._data = m, members(m, program.data)
        self.variables = members(m, program.variables)
        self.constraints = members(m, program.constraints)
        own = {id(member) for member in self.variables + self.constraints}
        self.variables += [x for x in m.component_data_objects(pyo.Var) if id(x) not in own]
        self.blocks: dict[str, Array] = dict(program.constraints)
        for block in m.component_objects(pyo.Constraint, active=True):
            if added := [row for row in block.values() if row.active and id(row) not in own]:
                self.blocks[block.name] = len(self.constraints) + np.arange(len(added))
                self.constraints += added
        objectives = list(m.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The Pyomo model needs one active objective, not {len(objectives)}.")
        self.objective = objectives[0]
        #: The objective times this is to be minimised.
        self.sign = 1.0 if self.objective.is_minimizing() else -1.0

    def check_continuous(self) -> None:
        """IPOPT would treat a discrete variable as a continuous one."""
        for variable in self.variables:
            if not (variable.is_continuous() or variable.fixed):
                raise InputError(f"{variable.name} is discrete. Name a solver that can take it.")

    def nlp(self) -> Nlp:
        """The model as CasADi functions."""
        return read_model(self.objective, self.constraints, self.variables, self._data)

    def values(self) -> Array:
        """The variables' current values."""
        return np.array([x.value or 0.0 for x in self.variables], dtype=float)

    def point(self, start: Point) -> Point:
        """The model's current values and bounds, in the units of the start that it was given."""
        lower, upper = _bounds([(x.value,) * 2 if x.fixed else x.bounds for x in self.variables])
        least, most = _bounds([(row.lb, row.ub) for row in self.constraints])
        x, data = self.values(), np.array([entry.value for entry in self._data])
        units = np.append(start.units, np.ones(len(x) - len(start.units)))
        unit_of = dict(zip(map(id, self.variables), units.tolist(), strict=True))
        added = [_unit(row.body, unit_of) for row in self.constraints[len(start.row_units) :]]
        return replace(
            start, x=x, lower=lower, upper=upper, least=least, most=most, data=data,
            units=units, row_units=np.append(start.row_units, added),
        )  # fmt: skip

    def report(self, condition: str, message: str) -> dict[str, Any]:
        """The details of a solve by a named solver."""
        sizes = {"variables": len(self.variables), "constraints": len(self.constraints)}
        return {"solver_status": condition, "solver_message": message, **sizes}


def _bounds(pairs: list[Any]) -> tuple[Array, Array]:
    lower, upper = np.array(pairs, dtype=float).T  # None becomes NaN
    if (lower > upper).any():
        raise InputError("A lower bound in the Pyomo model exceeds its upper bound.")
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _unit(body: Any, unit_of: dict[int, float]) -> float:
    """How far a user's constraint moves when a variable moves by its unit; 1 if that is unknown."""
    variables = list(identify_variables(body, include_fixed=False))
    if any(x.value is None for x in variables):
        return 1.0
    try:
        slopes = differentiate(body, wrt_list=variables)
    except (DifferentiationException, ArithmeticError, ValueError):
        return 1.0
    moves = [abs(s) * unit_of.get(id(x), 1) for s, x in zip(slopes, variables, strict=True)]
    return float(largest) if 0 < (largest := max(moves, default=0)) < np.inf else 1.0
