"""Aggregates as unknowns of their own.

Where n states interact through one mean, each of their equations depends on all n probabilities, so
the Jacobian and the Hessian are full. With the mean as an unknown, and one more equation to define
it, they have about n entries each.
"""

from collections import Counter
from typing import Any, NamedTuple

import casadi

from mpec_npl.models.symbols import instructions

# An expression in this many unknowns is wide, and one that is used this often is shared.
_MANY = 24
_LEAVES = (casadi.OP_INPUT, casadi.OP_CONST)
_SUMS = (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE)
_TESTS = (casadi.OP_LT, casadi.OP_LE, casadi.OP_NOT)


class Lifted(NamedTuple):
    """The `result` in new symbols, the `aggregates`.

    Each of them equals its entry of `definitions`, which may use earlier ones, and of `values`,
    which does not.
    """

    result: Any
    aggregates: Any
    definitions: Any
    values: Any


def lift_aggregates(inputs: Any, result: Any) -> Lifted:
    """Give a symbol to each wide expression that is shared, or that enters a nonlinear step."""
    function = casadi.Function("f", [inputs], [casadi.cse(result)])
    steps, outputs = instructions(function)
    chosen, empty = _choose(steps), casadi.SX(0, 1)
    if not chosen:
        return Lifted(result, empty, empty, empty)
    aggregates = casadi.SX.sym("aggregate", len(chosen))
    symbols, entries = (
        dict(zip(sorted(chosen), aggregates.elements(), strict=True)),
        inputs.elements(),
    )
    nodes: list[Any] = []
    definitions = []
    for k, (code, operands) in enumerate(steps):
        if code in _LEAVES:
            node = entries[operands[1]] if code == casadi.OP_INPUT else casadi.SX(operands)
        else:
            build = casadi.SX.unary if len(operands) == 1 else casadi.SX.binary
            node = build(code, *(nodes[j] for j in operands))
        if k in symbols:
            definitions.append(node)
        nodes.append(symbols.get(k, node))
    result = casadi.vcat([nodes[outputs[k]] if k in outputs else 0 for k in range(result.numel())])
    defined = casadi.vcat(definitions)
    values = casadi.substitute_inplace([aggregates], [defined], [], False)[0][0]
    return Lifted(result, aggregates, defined, values)


def _choose(steps: list[tuple[int, Any]]) -> set[int]:
    uses = Counter(j for code, operands in steps if code not in _LEAVES for j in operands)
    chosen: set[int] = set()
    # The unknowns on which each step depends. Once there are many, it matters no more which.
    reach: list[frozenset[int]] = []

    def lift_if_wide(k: int) -> None:
        if len(reach[k]) >= _MANY:
            chosen.add(k)
            reach[k] = frozenset([k])

    for k, (code, operands) in enumerate(steps):
        if code in _LEAVES or code in _TESTS:
            reach.append(frozenset([k] if code == casadi.OP_INPUT else []))
            continue
        varying = [bool(reach[j]) for j in operands]
        scaled = code in (casadi.OP_MUL, casadi.OP_IF_ELSE_ZERO) and not all(varying)
        if not (code in _SUMS or scaled or (code == casadi.OP_DIV and not varying[1])):
            for j in operands:
                lift_if_wide(j)
        first, last = reach[operands[0]], reach[operands[-1]]
        wide = max(first, last, key=len)
        reach.append(wide if len(wide) >= _MANY else first | last)
        if uses[k] >= _MANY:
            lift_if_wide(k)
    return chosen
