"""The continuation values of a game's program, where they are more than β E[V(x′) | g, a].

They may end with a terminal action, include a terminal value, and depend on θ. In that case the
discounted law is Σ_c d_c(θ) M_c: the d_c become unknowns, and each d_c V(x′) a bilinear term.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.constraints import write_program
from mpec_npl.models.game.motion import Motion
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.program import Program, Term
from mpec_npl.models.shocks import Shocks
from mpec_npl.models.symbols import evaluate


def game_program(
    tables: Tables, motion: Motion | None, coefficients: Coefficients, shocks: Shocks, count: int
) -> Program:
    """The program of any tabulated game with `count` free parameters."""
    if motion is None and tables.survives is None and tables.law.closing is None:
        return write_program(tables, coefficients, shocks, count)
    myopic = write_program(tables.discounted(0.0), coefficients, shocks, count)
    variables, constraints = myopic.variables.copy(), myopic.constraints.copy()
    rows, labels, later, closing = _continuations(tables, motion, myopic)
    if motion is None:
        linear = [(rows[later.row], later.col, -tables.beta * later.data)]
        offsets = [(rows, -tables.beta * closing)]
        program = myopic.extended(variables, constraints, lambda _: np.empty(0), linear, offsets)
    else:
        function = _discounts(tables.beta, motion, count)
        unknown = variables.add("discount", function.numel_out())
        defined = constraints.add("discounting", function.numel_out())
        pairs = np.column_stack([unknown[labels[later.row]], later.col])
        terms = [
            Term(function, variables["theta"][None], np.empty((1, 0)), defined[None]),
            Term.of(
                lambda x, weight: [-weight[0] * x[0] * x[1]],
                pairs, later.data[:, None], rows[later.row, None],
            ),
        ]  # fmt: skip
        ends = closing != 0
        program = myopic.extended(
            variables,
            constraints,
            lambda x: evaluate(function, x[:count], np.empty(0))[0].ravel(),
            [(defined, unknown, -1.0), (rows[ends], unknown[labels[ends]], -closing[ends])],
            terms=terms,
        )

    def start(theta: Array, unknowns: Array) -> Array:
        x = program.start(theta, unknowns)
        discounts = tables.beta if motion is None else x[variables["discount"]][labels]
        expected = discounts * (later @ x[: later.shape[1]] + closing)
        by_constraint = np.bincount(rows, expected, constraints.size)
        x[variables["prospect"]] += by_constraint[constraints["expectation"]]
        return x

    return replace(program, start=start)


def _continuations(
    tables: Tables, motion: Motion | None, program: Program
) -> tuple[Array, Array, Any, Array]:
    """The expectations of V under each M_c, one for each constraint that it enters.

    Gives those constraints, their c, and each expectation as a sparse row on x and a constant.
    """
    law, (players, _, size) = tables.law, tables.space.shape
    if motion is None or motion.law is None:
        steps = law.steps
        cells, labels = np.arange(steps.shape[0]), np.zeros(steps.shape[0], dtype=int)
    else:
        own = motion.law
        (cells, labels), row = np.unique([own.rows, own.labels], axis=1, return_inverse=True)
        steps = sparse.csr_array((own.weights, (row.ravel(), own.columns)), (len(cells), size))
    lives = np.ones((players, len(cells)))
    if tables.survives is not None:
        lives = tables.survives.reshape(players, -1)[:, cells]
    closing = np.zeros(lives.shape) if law.closing is None else lives * (law.closing @ steps.T)
    values = sparse.eye_array(program.variables.size, format="csr")[
        program.variables["worth"].ravel()
    ]
    each = sparse.kron(sparse.eye_array(players), steps @ law.carry, format="csr")
    later = sparse.coo_array(sparse.diags_array(lives.ravel()) @ each @ values)
    rows = program.constraints["expectation"].reshape(players, -1)[:, cells]
    return rows.ravel(), np.tile(labels, players), later, closing.ravel()


def _discounts(beta: float, motion: Motion, count: int) -> Any:
    """The d_c(θ), β included, as the function of a `Term`."""
    import casadi

    theta = casadi.SX.sym("theta", count)
    chances = 1 if motion.law is None else motion.law.coefficients.function(theta)
    discounts = (beta if motion.beta is None else theta[motion.beta]) * chances
    return casadi.Function("term", [theta, casadi.SX.sym("none", 0)], [discounts])
