"""The equilibrium constraints of every type, as one program.

Each block of the model's own program gets a leading axis of types. Its θ becomes the block
`type_theta`, which linear constraints tie to the parameters.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.program import Blocks, Program, Term

if TYPE_CHECKING:
    from mpec_npl.models.types.model import TypedModel


def stack_program(model: "TypedModel") -> Program:
    """H copies of the program of `model.base`."""
    own, space = model.base.program, model.space
    variables, constraints, types = Blocks(), Blocks(), range(1, space.types + 1)
    theta = variables.add("theta", len(model.binding.free))
    columns, rows = (
        _repeat(own.variables, variables, types),
        _repeat(own.constraints, constraints, types),
    )
    ties = constraints.add("type_parameters", *variables.axes["type_theta"])
    entries = sparse.coo_array(own.matrix)

    def repeated(term: Term, outputs: Array) -> Term:
        return replace(
            term,
            inputs=np.vstack(list(columns[:, term.inputs])),
            constants=np.tile(term.constants, (space.types, 1)),
            outputs=np.vstack(list(outputs[:, term.outputs])),
        )

    def start(values: Array, unknowns: Array) -> Array:
        x = np.append(values, np.empty(columns.size))
        parts = unknowns[space.positions(len(unknowns) // space.types)]
        x[columns] = [own.start(*pair) for pair in zip(model.by_type(values), parts, strict=True)]
        return x

    h, own_parameter, parameter = np.nonzero(model.slopes)
    bare = Program(
        variables,
        constraints,
        sparse.csr_array((constraints.size, variables.size)),
        np.zeros(constraints.size),
        [repeated(term, rows) for term in own.terms],
        repeated(own.ccp, space.positions(space.observed.available.size)),
        start,
    )
    return bare.extended(
        variables,
        constraints,
        lambda _: np.empty(0),
        linear=[
            (rows[:, entries.row], columns[:, entries.col], entries.data),
            (ties, variables["type_theta"], 1.0),
            (ties[h, own_parameter], theta[parameter], -model.slopes[h, own_parameter, parameter]),
        ],
        offsets=[
            (rows, np.broadcast_to(own.offset, rows.shape)),
            (ties, -model.by_type(np.zeros(len(theta)))),
        ],
    )


def _repeat(own: Blocks, whole: Blocks, types: range) -> Array:
    """Add each block once for each type. Gives the new positions of the old entries, (H, size)."""
    blocks = [
        whole.add("type_theta" if name == "theta" else name, types, *axes)
        for name, axes in own.axes.items()
    ]
    return np.hstack([block.reshape(len(types), block.size // len(types)) for block in blocks])
