"""Observed choices, as counts and as rows."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.models.space import ChoiceSpace

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Panel:
    """A table under the model's own column names, sorted by unit and period.

    `frame` holds the unit (whole-number codes), `period` (whole numbers, one apart when
    consecutive), the state variables, the actions and any extra columns. `usable` marks the rows
    whose state is known: it is false where a lag was needed and the panel had none. `notes` says
    what was read and what was left out. `origin` is each row's number in the user's file.
    """

    frame: pd.DataFrame
    usable: Array
    players: int
    notes: tuple[str, ...] = ()
    origin: Array | None = None
    source: str = "the table"
    headers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The data of one estimation.

    `counts[i, a, x]` is how often player i chose action a in state x, and is all that the
    likelihood needs. The n rows serve clustering and the bootstrap: `market` (n,) and `state` (n,)
    are indices, and `action` (N, n) holds indices of actions.
    """

    space: ChoiceSpace
    panel: Panel
    market: Array
    state: Array
    action: Array
    simulated: bool = False
    counts: Array = field(init=False)
    markets: int = field(init=False)

    def __post_init__(self) -> None:
        counts = np.zeros(self.space.available.size)
        for first in range(0, len(self.state), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            cells = self.space.cells(self.state[some], self.action[:, some])
            counts += np.bincount(cells.ravel(), minlength=len(counts))
        object.__setattr__(self, "counts", counts.reshape(self.space.shape))
        object.__setattr__(self, "markets", int(np.count_nonzero(np.diff(self.market))) + 1)

    @property
    def observations(self) -> int:
        """The number of market-periods."""
        return len(self.state)

    @property
    def cells(self) -> Array:
        """Where each observed choice lies in a flattened (N, A, S) table: (N, n)."""
        return self.space.cells(self.state, self.action)

    def to_frame(self) -> pd.DataFrame:
        """The observations as a table that `Problem.read` reads back."""
        return self.panel.frame[self.panel.usable].reset_index(drop=True)

    def __repr__(self) -> str:
        seen = int(np.count_nonzero(self.counts[0].sum(axis=0)))
        players = self.space.players
        head = (
            f"{'Simulated' if self.simulated else 'Read'} {self.observations:,} observations of "
            f"{players} player{'s' * (players > 1)} in {self.markets:,} "
            f"{'market' if players > 1 else 'unit'}{'s' * (self.markets > 1)}; "
            f"{seen:,} of {self.space.size:,} states occur."
        )
        return " ".join([head, *self.panel.notes])
