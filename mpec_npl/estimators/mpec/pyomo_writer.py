"""A program as a Pyomo model."""

import itertools
import operator
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from mpec_npl.errors import InputError
from mpec_npl.estimators.mpec.ipopt import Point
from mpec_npl.models.interface import Model
from mpec_npl.models.program import Blocks, Program, Term
from mpec_npl.models.symbols import instructions

# Pyomo's writers expand a repeated subexpression at each use, unless it has a name.
_LARGEST_REPEATED = 40


class _Test(NamedTuple):
    """A comparison, or its negation, which Pyomo's algebra lacks."""

    holds: Any
    negated: bool = False


def _if_else_zero(test: _Test, value: Any) -> Any:
    then, otherwise = (0, value) if test.negated else (value, 0)
    return pyo.Expr_if(IF=test.holds, THEN=then, ELSE=otherwise)


_OPERATIONS: dict[int, Callable[..., Any]] = {
    casadi.OP_ASSIGN: lambda x: x,
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_SQ: lambda x: x**2,
    casadi.OP_TWICE: lambda x: 2 * x,
    casadi.OP_INV: lambda x: 1 / x,
    casadi.OP_FABS: abs,
    casadi.OP_EXP: pyo.exp,
    casadi.OP_LOG: pyo.log,
    casadi.OP_SQRT: pyo.sqrt,
    casadi.OP_TANH: pyo.tanh,
    casadi.OP_LT: lambda x, y: _Test(x < y),
    casadi.OP_LE: lambda x, y: _Test(x <= y),
    casadi.OP_NOT: lambda test: _Test(test.holds, not test.negated),
    casadi.OP_IF_ELSE_ZERO: _if_else_zero,
}


def write_model(model: Model, program: Program) -> Any:
    """The constrained MLE as a `ConcreteModel`, with no data in it yet."""
    m = pyo.ConcreteModel(name="mpec")
    for name, keys in _keys(program.variables):
        m.add_component(name, pyo.Var(model.binding.free if name == "theta" else keys))
    for name, keys in _keys(program.data):
        reals = pyo.NonNegativeReals
        m.add_component(name, pyo.Param(keys, mutable=True, initialize=0.0, within=reals))
    m.repeated = pyo.Expression(pyo.NonNegativeIntegers)
    x, data = members(m, program.variables), members(m, program.data)

    cells = list(np.ndindex(*model.space.shape))
    ccp = dict(_expressions(program.ccp, x, data, m.repeated))
    m.ccp = pyo.Expression(cells, initialize={cell: ccp[k] for k, cell in enumerate(cells)})
    logs = [log for term in program.loglik for _, log in _expressions(term, x, data, m.repeated)]
    m.loglik = pyo.Expression(expr=pyo.quicksum(logs))
    m.objective = pyo.Objective(expr=-m.loglik, sense=pyo.minimize)

    matrix = sparse.csr_array(program.matrix)
    entries = [a * x[j] for a, j in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)]
    rows = [entries[first:last] for first, last in itertools.pairwise(matrix.indptr)]
    for term in program.terms:
        for row, expression in _expressions(term, x, data, m.repeated):
            rows[row].append(expression)
    bodies = (pyo.quicksum([*r, b]) for r, b in zip(rows, program.offset.tolist(), strict=True))
    for name, keys in _keys(program.constraints):
        m.add_component(name, pyo.Constraint(keys, rule={key: next(bodies) == 0 for key in keys}))
    return m


def fill(m: Any, program: Program, point: Point) -> None:
    """Give a model its data, its start and its bounds."""
    for count, value in zip(members(m, program.data), point.data.tolist(), strict=True):
        count.set_value(value)
    columns = point.x.tolist(), point.lower.tolist(), point.upper.tolist()
    for variable, value, *bounds in zip(members(m, program.variables), *columns, strict=True):
        variable.set_value(value, skip_validation=True)
        variable.bounds = tuple(bound if np.isfinite(bound) else None for bound in bounds)


def members(m: Any, blocks: Blocks) -> list[Any]:
    """The variables, constraints or data of these blocks, in the program's order."""
    members = []
    for name, positions in blocks.items():
        found = list((m.component(name) or {}).values()) if positions.size else []
        if len(found) != positions.size or not all(member.active for member in found):
            raise InputError(f"The Pyomo model has lost part of {name}. Add to it only.")
        members += found
    return members


def _keys(blocks: Blocks) -> Iterator[tuple[str, list[Any]]]:
    for name, axes in blocks.axes.items():
        if blocks[name].size:
            yield name, list(axes[0] if len(axes) == 1 else itertools.product(*axes))


def _expressions(
    term: Term, x: list[Any], data: list[Any], repeated: Any
) -> Iterator[tuple[int, Any]]:
    """Each output's position and expression: the term's instructions, run on Pyomo's variables."""
    steps, results = instructions(term.function)
    if {code for code, _ in steps} - {*_OPERATIONS, casadi.OP_INPUT, casadi.OP_CONST}:
        raise InputError("The model uses a function that Pyomo lacks. Use mpec-casadi.")
    uses = Counter(k for code, operands in steps if code in _OPERATIONS for k in operands)
    uses.update(results.values())
    sizes: list[int] = []
    named = set()
    for k, (code, operands) in enumerate(steps):
        sizes.append(1 + sum(sizes[j] for j in operands) if code in _OPERATIONS else 1)
        if uses[k] > 1 and sizes[k] > _LARGEST_REPEATED:
            named.add(k)
            sizes[k] = 1
    rows = term.inputs.tolist(), term.constants.tolist(), term.outputs.tolist()
    observed = [[]] * len(term.inputs) if term.data is None else term.data.tolist()
    for inputs, constants, outputs, places in zip(*rows, observed, strict=True):
        arguments = [x[j] for j in inputs], constants + [data[j] for j in places]
        values: list[Any] = []
        for k, (code, operands) in enumerate(steps):
            if code == casadi.OP_INPUT:
                value = arguments[operands[0]][operands[1]]
            elif code == casadi.OP_CONST:
                value = operands
            else:
                value = _OPERATIONS[code](*[values[j] for j in operands])
            if k in named and not isinstance(value, _Test):
                value = repeated.add(len(repeated), value)
            values.append(value)
        yield from ((outputs[place], values[k]) for place, k in results.items())
