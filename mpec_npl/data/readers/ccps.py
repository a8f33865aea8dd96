"""A user's table of choice probabilities."""

import re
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
    covariates and state variables may be named in the header, or come first; without them the rows
    must be in the model's order. Columns headed `firm2`, `firm1` are put in the players' order.
    """
    block = read_block(path, lambda shape: shape[0] == space.size)
    table = block.numbers()
    variables = [name for axis in space.axes for name in axis]
    headers, names = [*map(header_key, block.heading)], [*map(header_key, variables)]
    players, actions, size = space.shape
    if len(headers) == table.shape[1] and {*names} & {*headers}:
        if any(headers.count(name) != 1 for name in names):
            raise InputError(f"The header of {path} must name each of {', '.join(variables)} once.")
        first = [headers.index(name) for name in names]
        rest = [k for k in range(len(headers)) if k not in first]
        table = table[:, first + _by_player(rest, headers, players)]
    elif len(headers) == table.shape[1]:
        table = table[:, _by_player(list(range(len(headers))), headers, players)]
    widths = [players * actions, *[players] * (actions == 2)]
    layouts = [(skip, w) for w in widths for skip in (len(names), 0) if skip + w == table.shape[1]]
    if len(table) != size or not layouts:
        raise InputError(
            f"{path} has {len(table)} rows and {table.shape[1]} columns. It needs {size} rows, one "
            f"for each state, and {' or '.join(map(str, widths))} columns of probabilities, which "
            f"may follow the state's own ({', '.join(variables) or 'there are none'})."
        )
    # Where two layouts have the same width, the one whose first columns list the states wins.
    for skip, width in sorted(layouts, reverse=True):
        order = _order(table[:, :skip], space) if skip else np.arange(size)
        if order is not None:
            ccp = table[order, skip:].T
            shape = space.shape if width > players else (players, size)
            return space.read_ccp(ccp.reshape(shape), f"The probabilities in {path}")
    raise InputError(
        f"The first columns of {path} must hold {', '.join(variables)}, with every state once."
    )


def _by_player(columns: list[int], headers: list[str], players: int) -> list[int]:
    """The columns in the players' order, if their headers differ only by a player's number."""
    stems = {re.sub(r"\d+", "#", headers[k], count=1) for k in columns}
    if len(columns) != players or len(stems) != 1 or "#" not in stems.pop():
        return columns
    return sorted(columns, key=lambda k: [*map(int, re.findall(r"\d+", headers[k]))])


def _order(columns: Array, space: ChoiceSpace) -> Array | None:
    """The row of each state, if the columns list them all."""
    ours, theirs = [], []
    for given, own in zip(columns.T, space.columns.values(), strict=True):
        grid = np.unique(own)
        index, on_grid = locate(given, grid)
        if not on_grid.all():
            return None
        ours.append(np.searchsorted(grid, own))
        theirs.append(index)
    mine, rows = np.lexsort(ours), np.lexsort(theirs)
    same = np.array_equal(np.array(ours)[:, mine], np.array(theirs)[:, rows])
    return rows[np.argsort(mine)] if same else None
