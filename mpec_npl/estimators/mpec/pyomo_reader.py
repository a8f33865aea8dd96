"""A Pyomo model as an NLP, by a walk over its expression trees.

The objective and each constraint are split into summands. Linear ones go into a matrix. The others
are grouped by shape, so that each shape is differentiated once, however often it occurs.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import casadi
import numpy as np
import pyomo.core.expr as nodes
import pyomo.environ as pyo
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators.mpec.nlp import Nlp, assemble
from mpec_npl.models.program import Term

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *parts: reduce(operator.add, parts, 0),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "abs": casadi.fabs,
    "Expr_if": casadi.if_else,
    "<": operator.lt,
    "<=": operator.le,
    "==": casadi.eq,
    **{
        name: getattr(casadi, name)
        for name in "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh".split()  # noqa: SIM905
    },
    **{name: getattr(casadi, name) for name in ("asinh", "acosh", "atanh")},
}
_VARIABLE, _PARAMETER, _CONSTANT = "variable", "parameter", "constant"

_Shape = tuple[tuple[Any, ...], ...]


def read_model(
    objective: Any, constraints: Sequence[Any], variables: Sequence[Any], parameters: Sequence[Any]
) -> Nlp:
    """The NLP in x = `variables` and p = `parameters`. Other `Param`s count as their values."""
    places = {id(leaf): k for leaves in (variables, parameters) for k, leaf in enumerate(leaves)}
    bodies = [(objective.expr, 1.0 if objective.is_minimizing() else -1.0)]
    bodies += [(constraint.body, 1.0) for constraint in constraints]
    offset, linear = np.zeros(len(bodies)), []
    groups: dict[_Shape, list[tuple[Any, ...]]] = defaultdict(list)
    for row, (body, sign) in enumerate(bodies):
        for weight, part in _summands(body, sign):
            if _is_number(part):
                offset[row] += weight * part
            elif part.is_variable_type():
                linear.append((weight, row, _place(part, places)))
            else:
                shape, leaves = _walk(part, places)
                known = [*leaves[_CONSTANT], weight]
                groups[shape].append((leaves[_VARIABLE], known, [row], leaves[_PARAMETER]))
    terms = []
    for shape, members in groups.items():
        kinds = zip(zip(*members, strict=True), (int, float, int, int), strict=True)
        columns: list[Array] = [np.array(column, dtype=kind) for column, kind in kinds]
        inputs, constants, rows, data = columns
        function = _function(shape, inputs.shape[1], constants.shape[1], data.shape[1])
        terms.append(Term(function, inputs, constants, rows, data if data.size else None))
    weights, *where = np.reshape(linear, (-1, 3)).T
    matrix = sparse.csr_array(
        (weights, tuple(np.array(where, dtype=int))), shape=(len(bodies), len(variables))
    )
    return assemble(terms, matrix, offset, len(parameters))


def _is_number(node: Any) -> bool:
    return type(node) in nodes.native_numeric_types or type(node) is bool


def _place(variable: Any, places: dict[int, int]) -> int:
    if id(variable) not in places:
        raise InputError(f"The variable {variable.name} belongs to another Pyomo model.")
    return places[id(variable)]


def _summands(body: Any, weight: float) -> Iterator[tuple[float, Any]]:
    """An expression as Σ weight · part."""
    pending = [(weight, body)]
    while pending:
        weight, node = pending.pop()
        if isinstance(node, nodes.SumExpression):
            pending += [(weight, part) for part in node.args]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and _is_number(node.args[0]):
            pending.append((weight * node.args[0], node.args[1]))
        elif not _is_number(node) and node.is_named_expression_type():
            pending.append((weight, node.expr))
        else:
            yield weight, node


def _walk(root: Any, places: dict[int, int]) -> tuple[_Shape, dict[str, list[Any]]]:
    """An expression's steps in order of evaluation, with its leaves taken out."""
    steps: list[tuple[Any, ...]] = []
    leaves: dict[str, list[Any]] = {_VARIABLE: [], _PARAMETER: [], _CONSTANT: []}
    seen: dict[int, int] = {}
    # A stack of our own, since a long recursion in a mapping would overflow Python's.
    stack: list[tuple[Any, Iterator[Any], list[int]]] = [(None, iter([root]), [])]
    while stack:
        parent, children, operands = stack[-1]
        for node in children:
            if id(node) in seen:
                operands.append(seen[id(node)])
                continue
            if not _is_number(node) and node.is_expression_type():
                stack.append((node, iter(node.args), []))
                break
            operands.append(len(steps))
            if id(node) in places or (not _is_number(node) and node.is_variable_type()):
                seen[id(node)] = len(steps)
                kind = _VARIABLE if node.is_variable_type() else _PARAMETER
                leaf: float = _place(node, places)
            else:
                kind, leaf = _CONSTANT, float(pyo.value(node))
            steps.append((kind, len(leaves[kind])))
            leaves[kind].append(leaf)
        else:
            stack.pop()
            if stack:
                seen[id(parent)] = len(steps)
                stack[-1][2].append(len(steps))
                steps.append((_operation(parent), *operands))
    return tuple(steps), leaves


def _operation(node: Any) -> str:
    if node.is_named_expression_type():
        return "sum"
    if isinstance(node, nodes.InequalityExpression):
        return "<" if node.strict else "<="
    if isinstance(node, nodes.EqualityExpression):
        return "=="
    name = None if isinstance(node, nodes.RangedExpression) else str(node.getname())
    if name is None or name not in _OPERATIONS:
        raise InputError(
            f"The Pyomo model uses {name or 'a range in a condition'}, which CasADi is not given. "
            "Write it with arithmetic and smooth functions, or name a solver that takes it."
        )
    return name


def _function(shape: _Shape, inputs: int, constants: int, data: int) -> Any:
    """A shape as a function of its leaves. The last constant is the summand's weight."""
    x, c = casadi.SX.sym("x", inputs), casadi.SX.sym("c", constants + data)
    known = c.elements()
    leaves = {_VARIABLE: x.elements(), _CONSTANT: known, _PARAMETER: known[constants:]}
    values: list[Any] = []
    for name, *operands in shape:
        if name in leaves:
            values.append(leaves[name][operands[0]])
        else:
            values.append(_OPERATIONS[name](*[values[k] for k in operands]))
    return casadi.Function("term", [x, c], [casadi.cse(known[constants - 1] * values[-1])])
