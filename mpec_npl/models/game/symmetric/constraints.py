"""A symmetric game's equilibrium as sparse constraints, under the names of any game's.

    u(a, x) = v(a, x) − v(0, x)
    V(x)    = v(0, x) + surplus(u(x))
    W(g, a) = joint payoff(g, a) + β (E[V(x′) | g, a] − V(0))

with v(a, x) = own payoff(a, x) + Σ_profiles q · W(group g, a). Each profile is a row of a term,
whose q depends on u at the states that the rivals see.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models import math
from mpec_npl.models.program import Blocks, Term
from mpec_npl.models.shocks import Shocks

if TYPE_CHECKING:
    from mpec_npl.models.game.symmetric.tables import SymmetricTables


def state_terms(
    tables: "SymmetricTables", shocks: Shocks, variables: Blocks, constraints: Blocks
) -> Iterator[Term]:
    """The surplus, and the expectations: one term for each number of distinct rivals."""
    space, cases = tables.space, tables.cases
    actions = len(space.actions)
    index, table = variables["advantage"][0].T, variables["prospect"][0]
    outputs = np.column_stack([constraints["best_response"][0].T, constraints["bellman"][0]])
    flags = space.available[0, : 0 if space.complete else None].T.astype(float)

    def choose(index: Array, flags: Array) -> tuple[list[Any], Any]:
        return shocks.symbolic(list(index), list(flags) or [1] * actions)

    def rule(rivals: int, unknowns: Array, constants: Array) -> list[Any]:
        values, indices = unknowns[:actions], np.split(unknowns[actions:], rivals)
        counts, allowed = np.split(constants[1:], [rivals * actions])
        pairs = zip(indices, np.split(allowed, rivals), strict=True)
        # The floor keeps an unavailable action's zero out of the logarithm.
        logs = [math.log(p + 1e-300) for pair in pairs for p in choose(*pair)[0]]
        chance = math.exp(constants[0] + counts @ np.array(logs, dtype=object))
        return [*(chance * (values[0] - value) for value in values[1:]), -chance * values[0]]

    yield Term.of(lambda *row: [-choose(*row)[1]], index, flags, outputs[:, -1:])
    counts, link_state, cell = cases.links
    starts = link_state.searchsorted(np.arange(space.size + 1))
    first, widths = starts[cases.state], np.diff(starts)[cases.state]
    for width in np.unique(widths):
        rows = np.flatnonzero((widths == width) & cases.possible)
        links = first[rows, None] + np.arange(width)
        seen = cell[links[:, ::actions]]
        local = counts[rows.repeat(width), links.ravel()].reshape(links.shape)
        yield Term.of(
            partial(rule, width // actions),
            np.hstack([table[tables.group[rows]], index[seen].reshape(len(rows), -1)]),
            np.column_stack([cases.log_orderings[rows], local, flags[seen].reshape(len(rows), -1)]),
            outputs[cases.state[rows]],
        )
