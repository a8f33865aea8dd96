"""A traced mapping's equilibrium as sparse constraints.

The unknowns are θ, the log-odds y, and auxiliary ones z: the results of the mapping's solves and
quantiles, and its aggregates. The constraints are G(θ, y, z) = 0, and a definition of each z.
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.mapping.aggregates import lift_aggregates
from mpec_npl.models.program import Blocks, Program, Term, by_choice
from mpec_npl.models.shocks import Logit
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.models.symbols import Trace, evaluate, to_casadi

#: τ. Below about this probability, G measures an error in logs and not in levels.
RARE = 1e-5
#: Probabilities are not told apart below this one.
TINY = 1e-100


def write_program(
    space: ChoiceSpace,
    trace: Trace,
    symbols: list[Any],
    psi: Any,
    solve: Callable[[Array, Array], Array],
) -> Program:
    """The program of Ψ in `symbols`: θ, P and the trace's unknowns, which `solve(θ, y)` gives."""
    players, actions, size = space.shape
    theta, ccp, *solved = symbols
    lifted = lift_aggregates(casadi.vcat(symbols), casadi.vertcat(psi, to_casadi(trace.equations)))
    psi, equations = casadi.vertsplit(lifted.result, [0, psi.numel(), lifted.result.numel()])
    definitions = casadi.vertcat(equations, lifted.aggregates - lifted.definitions)

    variables, constraints = Blocks(), Blocks()
    variables.add("theta", theta.numel())
    log_odds = variables.add("log_odds", players, range(1, actions), size)
    unknown = variables.add("auxiliary", definitions.numel())
    fixed_point = constraints.add("fixed_point", players, range(1, actions), size)
    defined = constraints.add("definition", definitions.numel())

    cells = np.arange(ccp.numel()).reshape(space.shape)
    choice = Term.of(
        lambda index, _: Logit().symbolic(list(index), [1] * actions)[0],
        by_choice(log_odds),
        np.empty((players * size, 0)),
        by_choice(cells),
    )
    y, none = casadi.SX.sym("y", space.dimension), casadi.SX.sym("none", 0)
    x = casadi.vertcat(theta, y, *solved, lifted.aggregates)
    odds = casadi.reshape(x[choice.inputs.ravel().tolist()], actions - 1, -1)
    chosen = casadi.vec(choice.function.map(players * size)(odds, casadi.SX(0, players * size)))
    chosen = chosen[np.argsort(choice.outputs.ravel()).tolist()]
    gaps = _gap(space, y, ccp, psi)

    def term(rows: Any, outputs: Array) -> Term:
        result = casadi.cse(casadi.substitute(rows, ccp, chosen))
        function = casadi.Function("term", [x, none], [result])
        return Term(function, np.arange(x.numel())[None], np.empty((1, 0)), outputs.reshape(1, -1))

    # An aggregate makes a full row and a full column. Apart, each costs one sweep to differentiate.
    terms = [term(gaps, fixed_point), *([term(definitions, defined)] if defined.size else [])]
    values = casadi.Function("z", [theta, y, casadi.vertcat(none, *solved)], [
        casadi.substitute(lifted.values, ccp, chosen)
    ])  # fmt: skip

    def start(theta: Array, unknowns: Array) -> Array:
        z = solve(theta, unknowns)
        return np.concatenate([theta, unknowns, z, evaluate(values, theta, unknowns, z)[0].ravel()])

    # A solve's columns and the aggregates are in whatever units their regressors are.
    alike, first = [], 0
    for block in trace.auxiliaries:
        columns = block.arguments[-1].size2()
        alike += list(first + np.arange(block.unknowns.numel()).reshape(-1, columns).T)
        first += block.unknowns.numel()
    alike += list(np.arange(first, unknown.size)[:, None])
    return Program(
        variables, constraints, sparse.csr_array((constraints.size, variables.size)),
        np.zeros(constraints.size), terms, choice, start,
        alike=[(unknown[group], defined[group]) for group in alike],
    )  # fmt: skip


def _gap(space: ChoiceSpace, y: Any, ccp: Any, psi: Any) -> Any:
    """G = P − Ψ + τ (y − the log-odds of Ψ), from CasADi vectors."""
    free, first = (cells.tolist() for cells in free_cells(space))
    # ln max(Ψ, TINY), without the conditional that some readers of .nl files lack.
    logs = casadi.log((psi - TINY + casadi.fabs(psi - TINY)) / 2 + TINY)
    return (ccp - psi)[free] + RARE * (y - logs[free] + logs[first])


def free_cells(space: ChoiceSpace) -> tuple[Array, Array]:
    """Where each free coordinate lies among all the CCPs, and where its first action does."""
    cells = np.arange(np.prod(space.shape)).reshape(space.shape)
    return space.pack(cells), space.pack(np.broadcast_to(cells[:, :1], cells.shape))
