"""A user's table as a checked, sorted panel with one row per unit and period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.bins import cut
from mpec_npl.data.readers.cells import Position, compact, listed, name_cell, show, to_numbers
from mpec_npl.data.readers.encode import not_an_action
from mpec_npl.data.readers.files import PathLike
from mpec_npl.data.readers.headers import Roles
from mpec_npl.data.readers.names import code_firms, code_units
from mpec_npl.data.readers.periods import follows, to_periods
from mpec_npl.data.readers.sources import read_table
from mpec_npl.data.readers.table import Table
from mpec_npl.data.sample import Panel
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.space import ChoiceSpace, locate

_DROP_ADVICE = "or leave such rows out with --drop-missing (in Python, drop_missing=True)."


@dataclass(eq=False)
class _Draft:
    """A panel in the making: numeric columns by role, and the user's number of each row.

    Once a long panel is widened, `own_rows` holds the row numbers of each player's columns.
    """

    values: dict[str, Array]
    rows: Array
    headers: dict[str, str]
    source: str
    notes: list[str]
    firms: list[str] = field(default_factory=list)
    own_rows: dict[str, Array] = field(default_factory=dict)

    def select(self, which: Array) -> None:
        for role, values in self.values.items():
            self.values[role] = values[which]
        self.rows = self.rows[which]

    def drop(self, rows: Array, reason: str) -> None:
        if rows.all():
            raise InputError(f"No row of {self.source} is left after dropping those {reason}.")
        numbers = np.sort(self.rows[rows])
        self.notes.append(f"Dropped {_rows(len(numbers))} {reason} ({listed(numbers)}).")
        self.select(~rows)

    def row(self, role: str, at: Position) -> int:
        return int(self.own_rows.get(role, self.rows)[at])

    def error(self, role: str, at: Position, cause: str) -> InputError:
        return InputError(
            f"{name_cell(self.source, self.row(role, at), self.headers[role])}: {cause}"
        )


def read_panel(
    source: PathLike | pd.DataFrame,
    layout: Columns,
    space: ChoiceSpace,
    *,
    columns: Mapping[str, str] | None = None,
    any_players: bool = False,
    drop_missing: bool = False,
    bins: Mapping[str, int | Sequence[float]] | None = None,
) -> Panel:
    """Read a wide panel (a column per player) or a long one (a row per player).

    `columns` maps a role to the user's header, or to the stem of numbered headers. With
    `any_players` the table sets the number of players. `bins` maps a state variable to a number
    of quantile bins or to cut points.
    """
    roles = Roles(layout, space, columns or {}, any_players)
    for name in bins or {}:
        if name not in roles.shared:
            raise unknown("variable to bin", name, roles.shared)
    draft = _parse(read_table(source, roles), roles)
    _handle_missing(draft, roles, drop_missing)
    _check_actions(draft, roles)
    keyed = layout.unit in draft.values and "period" in draft.values
    _sort(draft, layout.unit)
    if draft.firms:
        _widen(draft, roles, drop_missing)
    players = _count_players(draft, layout)
    usable = _settle_lags(draft, roles, players, keyed)
    for name, rule in (bins or {}).items():
        draft.values[name], note = cut(draft.values[name], name, rule)
        draft.notes.append(note)

    keys = [layout.unit, "period"]
    states = [*layout.plain_states(space), *layout.lags(players)]
    names = [*keys, *states, *layout.actions(players), *layout.extra]
    data = {name: compact(draft.values[name]) for name in names}
    for key in keys:  # Room for arithmetic: differences of 8-bit keys would wrap around.
        data[key] = data[key].astype(np.promote_types(data[key].dtype, np.int32), copy=False)
    frame = pd.DataFrame(data, copy=False)
    return Panel(
        frame, usable, players, tuple(draft.notes), draft.rows, draft.source, draft.headers
    )


def _parse(table: Table, roles: Roles) -> _Draft:
    """Turn every column into numbers."""
    draft = _Draft({}, table.rows, table.headers, table.source, table.notes)
    if table.empty_rows:
        draft.notes.append(f"Skipped {_rows(table.empty_rows)} with nothing in any column.")
    for role in table.headers:
        if role == roles.layout.unit:
            draft.values[role], doubts = code_units(table.pop(role))
            draft.notes += doubts
        elif role == "firm":
            draft.values[role], draft.firms = code_firms(table.pop(role))
            subject = f"The firms in {table.source} ({listed(draft.firms)})"
            roles.check_players(len(draft.firms), subject)
            numbered = ", ".join(f"{i} = {name}" for i, name in enumerate(draft.firms, start=1))
            draft.notes.append(f"Firms were numbered {numbered}.")
        elif role == "period":
            draft.values[role], step = to_periods(table.pop(role))
            if step:
                draft.notes.append(f"Consecutive periods are {step} apart.")
        else:
            draft.values[role] = to_numbers(table.pop(role))
    return draft


def _handle_missing(draft: _Draft, roles: Roles, drop: bool) -> None:
    missing = {
        role: values < 0 if role in roles.identifiers else np.isnan(values)
        for role, values in draft.values.items()
    }
    incomplete = np.logical_or.reduce(list(missing.values()))
    if not incomplete.any():
        return
    if drop:
        draft.drop(incomplete, "with missing values")
        return
    at = incomplete.argmax()
    role = next(role for role in missing if missing[role][at])
    total = _rows(np.count_nonzero(incomplete))
    cause = f"the value is missing ({total} with missing values in all). Fill it in, {_DROP_ADVICE}"
    raise draft.error(role, at, cause)


def _check_actions(draft: _Draft, roles: Roles) -> None:
    """Put actions and their lags exactly on the choice set, while each still has its own row."""
    actions = roles.space.actions
    for role, values in draft.values.items():
        if role not in (*roles.identifiers, "period", *roles.shared):
            codes, distinct = pd.factorize(values)
            index, found = locate(distinct, actions)
            if not found.all():
                at = found[codes].argmin()
                raise draft.error(role, at, not_an_action(values[at], actions))
            draft.values[role] = compact(actions)[index][codes]


def _sort(draft: _Draft, unit: str) -> None:
    """Supply absent keys, sort by unit, period and firm, and refuse duplicates."""
    values, size = draft.values, len(draft.rows)
    if unit not in values:
        values[unit] = np.arange(size, dtype=np.int32)
        values.setdefault("period", np.ones(size, dtype=np.int8))
        draft.notes.append(f"There is no {unit} column, so each row is its own {unit}.")
    elif "period" not in values:
        draft.notes.append("There is no period column, so no two rows count as consecutive.")
        earlier = pd.Series(values[unit]).groupby(values[unit]).cumcount().to_numpy()
        # Staggered, so that a saved copy is not read back as a panel with a step of 2.
        values["period"] = np.ones(size) if draft.firms else 1 + 2 * earlier + values[unit] % 2
    values["period"] = compact(values["period"])
    keys = [key for key in (unit, "period", "firm") if key in values]
    draft.select(np.lexsort([values[key] for key in reversed(keys)]))
    repeated = np.logical_and.reduce([values[key][1:] == values[key][:-1] for key in keys])
    if repeated.any():
        at = repeated.argmax()
        named = " and ".join(show(draft.headers[key]) for key in keys if key in draft.headers)
        raise InputError(
            f"Rows {draft.rows[at]} and {draft.rows[at + 1]} of {draft.source} are duplicates: "
            f"they have the same {named}. Remove one, or name the columns that tell them apart "
            f"with --column {unit}=NAME, period=NAME or firm=NAME."
        )


def _widen(draft: _Draft, roles: Roles, drop: bool) -> None:
    """Turn a sorted long panel into one row per unit and period."""
    unit, players, values = roles.layout.unit, len(draft.firms), draft.values
    changes = (values[unit][1:] != values[unit][:-1]) | (
        values["period"][1:] != values["period"][:-1]
    )
    starts = np.flatnonzero(np.append(True, changes))
    sizes = np.diff(starts, append=len(draft.rows))
    if (short := sizes < players).any():
        if not drop:
            start, size = starts[short.argmax()], sizes[short.argmax()]
            absent = min(set(range(players)) - set(values["firm"][start : start + size]))
            cause = f"firm {draft.firms[absent]} has no row for this {unit} and period. Add one, "
            raise draft.error("firm", start, cause + _DROP_ADVICE)
        draft.drop(np.repeat(short, sizes), f"of a {unit} and period that lacks a firm")
    for role in roles.shared:
        first = np.repeat(values[role][::players], players)
        if (differs := values[role] != first).any():
            at = differs.argmax()
            cause = (
                f"{show(values[role][at])} differs from {show(first[at])} in row "
                f"{draft.rows[at - at % players]}. Give all firms of a {unit} and period one value."
            )
            raise draft.error(role, at, cause)
    del values["firm"]
    stacked = {stem: values.pop(stem) for stem in roles.stems if stem in values}
    rows = draft.rows
    draft.select(np.arange(0, len(rows), players))
    numbered = (roles.layout.actions(players), roles.layout.lags(players))
    for (stem, column), names in zip(stacked.items(), numbered, strict=False):
        header = draft.headers.pop(stem)
        for player, name in enumerate(names):
            values[name] = column[player::players].copy()
            draft.own_rows[name] = rows[player::players]
            draft.headers[name] = header


def _count_players(draft: _Draft, layout: Columns) -> int:
    return next(n for n in count(1) if layout.actions(n + 1)[-1] not in draft.values)


def _settle_lags(draft: _Draft, roles: Roles, players: int, keyed: bool) -> Array:
    """Check the lagged columns against the panel, or take them from it. Gives the usable rows."""
    layout, values = roles.layout, draft.values
    pairs = list(zip(layout.lags(players), layout.actions(players), strict=False))
    consecutive = follows(values[layout.unit], values["period"])
    if pairs and pairs[0][0] not in values:
        if not keyed:
            absent = "period" if layout.unit in draft.headers else layout.unit
            raise InputError(
                f"Found no {layout.lagged} columns in {draft.source}, and no column {absent!r} by "
                f"which to take them from the panel. Name either, with --column {absent}=NAME "
                f"or --column {layout.lagged}=STEM (in Python, columns=...)."
            )
        for lag, action in pairs:
            values[lag] = np.where(consecutive, np.roll(values[action], 1), values[action].min())
        first = len(pd.unique(values[layout.unit]))
        gaps = np.count_nonzero(~consecutive) - first
        after_gaps = f" and {_rows(gaps)} after a gap" if gaps else ""
        draft.notes.append(
            f"Last period's actions were taken from the panel, which leaves out {_rows(first)} "
            f"in a {layout.unit}'s first period{after_gaps}."
        )
        return consecutive
    for lag, action in pairs:
        if (wrong := consecutive & (values[lag] != np.roll(values[action], 1))).any():
            at = wrong.argmax()
            cause = (
                f"{show(values[lag][at])} contradicts the period before, where "
                f"{show(draft.headers[action])} is {show(values[action][at - 1])} (row "
                f"{draft.row(action, at - 1)}). Correct one, or remove the lagged columns."
            )
            raise draft.error(lag, at, cause)
    return np.ones(len(consecutive), dtype=bool)


def _rows(number: int | np.integer) -> str:
    return f"{number:,} row{'' if number == 1 else 's'}"
