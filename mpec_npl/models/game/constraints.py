"""A game's equilibrium as sparse constraints.

The unknowns are θ, the value differences u, the values V, and the values W of action profiles. For
each player:

    u(a, x) = v(a, x) − v(0, x)
    V(x)    = v(0, x) + surplus(u(x))
    W(g, a) = joint payoff(g, a) + β (E[V(x′) | g, a] − V(0))

with v(a, x) = own payoff(a, x) + E[W(g, ·) | a] under the rivals' CCPs. The CCPs are functions of
u, so they need no bounds.
"""

from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.conditions import GameConditions
from mpec_npl.models.game.interaction import differences
from mpec_npl.models.game.payoffs import Coefficients, NonlinearCoefficients
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.program import Blocks, Program, Term, by_choice
from mpec_npl.models.shocks import Shocks


def write_program(
    tables: Tables, coefficients: Coefficients, shocks: Shocks, parameters: int
) -> Program:
    """The program of a game with K = `parameters` free parameters."""
    players, actions, size = tables.space.shape
    variables, constraints = Blocks(), Blocks()
    variables.add("theta", parameters)
    for variable, constraint, shape in [
        ("advantage", "best_response", (players, range(1, actions), size)),
        ("worth", "bellman", (players, size)),
        ("prospect", "expectation", (players, tables.groups, tables.profiles)),
    ]:
        variables.add(variable, *shape)
        constraints.add(constraint, *shape)
    layout = shocks, variables, constraints
    terms = tables.state_terms(*layout) or [_state_term(tables, *layout)]
    slopes = coefficients.slopes(np.ones(parameters)).reshape(parameters, -1).T
    if isinstance(coefficients, NonlinearCoefficients):
        terms.append(_coefficient_term(coefficients, variables, constraints))
        loadings = sparse.eye_array(len(slopes), variables.size, k=variables.size - len(slopes))
    else:
        loadings = sparse.csr_array(slopes) @ sparse.eye_array(parameters, variables.size)

    # Each constraint is its own unknown less the rest; after θ, the two are in the same order.
    payoffs = _payoff_matrix(tables, constraints)
    matrix = sparse.eye_array(constraints.size, variables.size, k=parameters) - payoffs @ loadings
    later = sparse.kron(sparse.eye_array(players), tables.beta * tables.relative_law, format="coo")
    positions = constraints["expectation"].flat[later.row], variables["worth"].flat[later.col]
    matrix = (matrix - sparse.coo_array((later.data, positions), shape=matrix.shape)).tocsr()
    matrix.eliminate_zeros()

    def start(theta: Array, unknowns: Array) -> Array:
        point = GameConditions(tables, coefficients, shocks, theta, unknowns)
        index = differences(unknowns.reshape(tables.space.shape))
        parts = [
            theta,
            index,
            point.values,
            tables.profile_values(coefficients.values(theta), point.values),
        ]
        parts += [] if coefficients.linear else [coefficients.values(theta)]
        return np.concatenate([part.ravel() for part in parts])

    ccp = Term.of(
        lambda index, flags: shocks.symbolic(list(index), _flags(flags, actions))[0],
        by_choice(variables["advantage"]),
        by_choice(_availability(tables)),
        by_choice(np.arange(players * actions * size).reshape(tables.space.shape)),
    )
    offset = -(payoffs @ coefficients.offset.ravel())
    return Program(variables, constraints, matrix, offset, terms, ccp, start)


def _availability(tables: Tables) -> Array:
    """Flags (N, A, S), or none at all where every action is available."""
    return tables.space.available[:, : 0 if tables.space.complete else None].astype(float)


def _flags(flags: Array, actions: int) -> list[Any]:
    return list(flags) if len(flags) else [1] * actions


def _state_term(tables: Tables, shocks: Shocks, variables: Blocks, constraints: Blocks) -> Term:
    """The expectations over rivals and the surplus, for all players in one state."""
    players, actions, size = tables.space.shape

    def rule(unknowns: Array, flags: Array) -> list[Any]:
        index, profile_values = np.split(unknowns, [players * (actions - 1)])
        choices = [
            shocks.symbolic(list(own), _flags(allowed, actions))
            for own, allowed in zip(np.split(index, players), np.split(flags, players), strict=True)
        ]
        responses, bellman = [], []
        for i, table in enumerate(profile_values.reshape(players, *[actions] * players)):
            values = np.moveaxis(table, i, 0)
            for j in reversed(range(players)):
                if j != i:
                    values = values @ np.array(choices[j][0], dtype=object)
            responses += [values[0] - value for value in values[1:]]
            bellman.append(-values[0] - choices[i][1])
        return responses + bellman

    def by_state(block: Array) -> Array:
        return block.reshape(block.size // size, size).T

    profile_values = variables["prospect"].swapaxes(0, 1).reshape(tables.groups, -1)
    return Term.of(
        rule,
        np.hstack(
            [by_state(variables["advantage"]), profile_values.repeat(size // tables.groups, axis=0)]
        ),
        by_state(_availability(tables)),
        np.hstack([by_state(constraints["best_response"]), by_state(constraints["bellman"])]),
    )


def _coefficient_term(
    coefficients: NonlinearCoefficients, variables: Blocks, constraints: Blocks
) -> Term:
    """Nonlinear coefficients become unknowns c, with c − c(θ) = 0."""
    import casadi

    variables.add("coefficient", *coefficients.offset.shape)
    rows = constraints.add("payoff", *coefficients.offset.shape)
    theta = casadi.SX.sym("theta", variables["theta"].size)
    inputs = [theta, casadi.SX.sym("none", 0)]
    function = casadi.Function("term", inputs, [-coefficients.function(theta)])
    return Term(function, variables["theta"][None], np.empty((1, 0)), rows.reshape(1, -1))


def _payoff_matrix(tables: Tables, constraints: Blocks) -> Any:
    """How each constraint's payoff depends on the coefficients, sparse (constraints, C·N)."""
    width, players = tables.own.shape[:2]
    entries = []
    for name, regressors in [
        ("best_response", differences(tables.own)),
        ("bellman", tables.own[:, :, 0]),
        ("expectation", tables.joint),
    ]:
        where = np.nonzero(regressors)
        entries.append(
            (regressors[where], constraints[name][where[1:]], where[0] * players + where[1])
        )
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(constraints.size, width * players))
