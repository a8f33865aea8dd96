"""Observed choices, as counts and as rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.lettering import for_console
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.space import ChoiceSpace

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Panel:
    """A table under the model's own column names, sorted by unit and period.

    `frame` holds the unit (whole-number codes), `period` (whole numbers, one apart when
    consecutive), the state variables, the actions and any extra columns. `usable` marks the rows
    whose state is known: it is false where a lag was needed and the panel had none. `notes` says
    what was read and what was left out. `origin` is each row's number in the user's file.
    `kinds` holds the kinds of market once they are known; a resampled panel keeps them.
    `warnings` says what was read but looks wrong. A simulated panel's `implied` holds, under the
    formulation's name, the arguments that real data gave its model.
    """

    frame: pd.DataFrame
    usable: Array
    players: int
    notes: tuple[str, ...] = ()
    origin: Array | None = None
    source: str = "the table"
    headers: dict[str, str] = field(default_factory=dict)
    kinds: Kinds | None = None
    implied: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: The user's name of each unit, by its code.
    names: Array | None = None

    def row(self, at: int | np.integer) -> int:
        """The user's number of a row of the frame."""
        return int(at + 1 if self.origin is None else self.origin[at])


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The data of one estimation, from `Problem.read` or `Problem.simulate`.

    The n rows serve clustering, types and the bootstrap: `market` (n,) and `state` (n,) are
    indices, and `action` (N, n) holds indices of actions.

    Attributes:
        counts: How often each player chose each action in each state, (N, A, S).
        markets: The number of markets, and `observations` that of rows.

    Example:
        >>> import mpec_npl as mn
        >>> mn.load("duopoly_entry").simulate(100, seed=1).counts.shape
        (2, 2, 4)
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
        if self.space.covariates:
            head += f" The covariates make {len(self.space.kinds):,} kind(s) of market."
        doubts = (f"Warning: {warning}" for warning in self.panel.warnings)
        return for_console(" ".join([head, *self.panel.notes, *doubts]))
