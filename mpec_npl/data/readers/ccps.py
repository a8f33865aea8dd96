"""A user's table of choice probabilities."""

from pathlib import Path

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.headers import header_key
from mpec_npl.data.readers.matrices import read_block
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace, locate


def read_ccps(path: str | Path, space: ChoiceSpace) -> Array:
    """CCPs (N, A, S) from a table with a row for each state.

    A row holds each player's A probabilities, or with two actions just that of the second. The
    state variables may be named in the header, or come first; without them the rows must be in the
    model's order.
    """
    block = read_block(path)
    table = block.numbers()
    headers, names = [*map(header_key, block.heading)], [*map(header_key, space.states)]
    if len(headers) == table.shape[1] and {*names} & {*headers}:
        if any(headers.count(name) != 1 for name in names):
            raise InputError(
                f"The header of {path} must name each of {', '.join(space.states)} once."
            )
        first = [headers.index(name) for name in names]
        table = table[:, first + [k for k in range(len(headers)) if k not in first]]
    players, actions, size = space.shape
    variables = len(space.states)
    widths = [players * actions, *[players] * (actions == 2)]
    layouts = [(skip, w) for w in widths for skip in (variables, 0) if skip + w == table.shape[1]]
    if len(table) != size or not layouts:
        raise InputError(
            f"{path} has {len(table)} rows and {table.shape[1]} columns. It needs {size} rows, one "
            f"for each state, and {' or '.join(map(str, widths))} columns of probabilities, which "
            f"may follow the state's own ({', '.join(space.states) or 'there are none'})."
        )
    # Where two layouts have the same width, the one whose first columns list the states wins.
    for skip, width in sorted(layouts, reverse=True):
        order = _order(table[:, :skip], space) if skip else np.arange(size)
        if order is not None:
            ccp = table[order, skip:].T
            shape = space.shape if width > players else (players, size)
            return space.read_ccp(ccp.reshape(shape), f"The probabilities in {path}")
    raise InputError(
        f"The first columns of {path} must hold {', '.join(space.states)}, with every state once."
    )


def _order(columns: Array, space: ChoiceSpace) -> Array | None:
    """The row of each state, if the columns list them all."""
    found = [locate(*pair) for pair in zip(columns.T, space.states.values(), strict=True)]
    states = np.ravel_multi_index([index for index, _ in found], space.grid_shape)
    complete = all(on_grid.all() for _, on_grid in found) and len(set(states)) == space.size
    return np.argsort(states) if complete else None
