"""Moves in the data that the model's law of motion rules out."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.periods import follows
from mpec_npl.data.sample import Sample
from mpec_npl.models.interface import Model

_ROWS_AT_ONCE = 20_000


def forbidden_moves(model: Model, theta: Array, sample: Sample) -> tuple[str, ...]:
    """A warning if some market goes to a state that has probability zero, given its last row."""
    panel, space = sample.panel, sample.space
    period = panel.frame["period"].to_numpy()[panel.usable]
    after = np.flatnonzero(follows(sample.market, period))
    possible = np.ones(len(after), dtype=bool)
    for first in range(0, len(after), _ROWS_AT_ONCE):
        rows = after[first : first + _ROWS_AT_ONCE]
        moves = model.moves(sample.state[rows - 1], sample.action[:, rows - 1], theta)
        if moves is None:
            return ()
        possible[first : first + len(rows)] = moves[np.arange(len(rows)), sample.state[rows]] > 0
    if possible.all():
        return ()
    at = after[possible.argmin()]
    row = np.flatnonzero(panel.usable)[at]
    chosen = ", ".join(f"{action:g}" for action in space.actions[sample.action[:, at - 1]])
    return (
        f"The model rules out {np.count_nonzero(~possible):,} of the data's {len(after):,} moves "
        f"from one period to the next. The first leads to row {panel.row(row)} of {panel.source}: "
        f"from {space.describe(sample.state[at - 1])}, by the choice {chosen}, to "
        f"{space.describe(sample.state[at])}. Check the transitions, and that each row holds the "
        "state in which its choice was made.",
    )
