"""A long panel, with a row for each firm, as one row for each unit and period."""

import re

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import counted, listed, show
from mpec_npl.data.readers.draft import DROP_ADVICE, Draft
from mpec_npl.data.readers.headers import Roles
from mpec_npl.data.readers.periods import follows
from mpec_npl.errors import InputError

_INACTIVE = "--absent-as-inactive (in Python, absent_as_inactive=True)"


def widen(draft: Draft, roles: Roles, drop: bool) -> None:
    """Give each firm its own columns. The rows are sorted by unit, period and firm."""
    layout, players = roles.layout, len(draft.firms)
    if roles.absent_as_inactive:
        _allow_absence(draft, roles)
    else:
        _demand_every_firm(draft, roles, drop)
    starts, group = _groups(draft, layout.unit)
    _check_shared(draft, roles, starts[group])
    firm, rows = draft.values.pop("firm"), draft.rows
    names = dict(zip(roles.stems, [layout.actions(players), layout.lags(players)], strict=False))
    stacked = {
        stem: (draft.values.pop(stem), own)
        for stem, own in {**names, **roles.traits}.items()
        if stem in draft.values
    }
    draft.select(starts)
    for stem, (column, own) in stacked.items():
        header = draft.headers.pop(stem)
        for player, name in enumerate(own):
            mine = np.flatnonzero(firm == player)
            draft.values[name] = np.full(len(starts), roles.space.actions[0]).astype(column.dtype)
            draft.values[name][group[mine]] = column[mine]
            draft.own_rows[name] = draft.rows.copy()
            draft.own_rows[name][group[mine]] = rows[mine]
            draft.headers[name] = header
    if roles.absent_as_inactive:
        _report_absence(draft, roles, players * len(starts) - np.count_nonzero(firm >= 0))


def _groups(draft: Draft, unit: str) -> tuple[Array, Array]:
    """The first row of each unit and period, and for each row the number of its group."""
    units, periods = draft.values[unit], draft.values["period"]
    new = np.append(True, (units[1:] != units[:-1]) | (periods[1:] != periods[:-1]))
    return np.flatnonzero(new), new.cumsum(dtype=np.int32) - 1


def _demand_every_firm(draft: Draft, roles: Roles, drop: bool) -> None:
    unit, players = roles.layout.unit, len(draft.firms)
    starts, group = _groups(draft, unit)
    short = np.bincount(group) < players
    if not short.any():
        return
    only_active = (draft.values[roles.layout.action] != roles.space.actions[0]).all()
    if drop and not only_active:
        draft.drop(short[group], f"of a {unit} and period that lacks a firm")
        return
    absent = min(set(range(players)) - set(draft.values["firm"][group == short.argmax()]))
    mend = f"Add one, or read an absent firm as inactive with {_INACTIVE}, {DROP_ADVICE}"
    if only_active:
        mend = f"Only active firms have rows, so read an absent firm as inactive with {_INACTIVE}."
    cause = f"firm {draft.firms[absent]} has no row for this {unit} and period. {mend}"
    cause += f" The firms are {listed(draft.firms)}."
    raise draft.error("firm", starts[short.argmax()], cause)


def _allow_absence(draft: Draft, roles: Roles) -> None:
    """Keep only what an absent firm can be given: the first action."""
    for stem in roles.traits.keys() & draft.values.keys():
        raise InputError(
            f"A firm with no row in {draft.source} has no {stem}, so it cannot be read as "
            "inactive. Give every firm a row."
        )
    spellings = [re.sub(r"\W", "", name).casefold() for name in draft.firms]
    if alike := [
        k for k, key in zip(draft.firms, spellings, strict=True) if spellings.count(key) > 1
    ]:
        draft.warnings.append(f"{listed(alike)} were read as different firms. Are they one?")
    if (lagged := roles.layout.lagged) and lagged in draft.values:
        del draft.values[lagged]
        header = show(draft.headers.pop(lagged))
        draft.notes.append(f"{header} was not used, since absent firms have none.")


def _report_absence(draft: Draft, roles: Roles, absent: int | np.integer) -> None:
    layout, values, inactive = roles.layout, draft.values, roles.space.actions[0]
    draft.notes.append(f"{counted(absent, 'absence')} of a firm counted as action {inactive:g}.")
    actions = [values[name] for name in layout.actions(len(draft.firms))]
    units, periods = values[layout.unit], values["period"]
    holes = len(np.unique(units)) * len(np.unique(periods)) - len(units)
    empty = np.logical_and.reduce([own == inactive for own in actions])
    if holes and not empty.any() and follows(units, periods).any():
        draft.warnings.append(
            f"No row has a {layout.unit} without an active firm, and the panel lacks "
            f"{counted(holes, f'{layout.unit}-period')}. If no firm was active in those, leaving "
            "them out biases the estimate. Add a row for each, with the firm left empty."
        )


def _check_shared(draft: Draft, roles: Roles, first: Array) -> None:
    """Refuse firms of one unit and period that disagree; `first` is each row's first of those."""
    for role in roles.shared:
        if (
            role in draft.values
            and (differs := draft.values[role] != draft.values[role][first]).any()
        ):
            at, values = differs.argmax(), draft.values[role]
            cause = (
                f"{show(values[at])} differs from {show(values[first[at]])} in row "
                f"{draft.rows[first[at]]}. Give all firms of a {roles.layout.unit} and period "
                "one value."
            )
            raise draft.error(role, at, cause)
