"""A user's table as a checked, sorted panel with one row per unit and period."""

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.bins import Bins, cut, snap
from mpec_npl.data.readers.cells import compact, counted, listed, show, to_numbers
from mpec_npl.data.readers.doubts import describe_values, explaining, warn_of_codes
from mpec_npl.data.readers.draft import DROP_ADVICE, Draft
from mpec_npl.data.readers.encode import not_an_action
from mpec_npl.data.readers.files import PathLike
from mpec_npl.data.readers.headers import ColumnNames, Roles
from mpec_npl.data.readers.long import widen
from mpec_npl.data.readers.names import code_firms, code_units, unit_names
from mpec_npl.data.readers.periods import follows, to_periods, to_stages
from mpec_npl.data.readers.sources import read_table
from mpec_npl.data.readers.table import Table
from mpec_npl.data.sample import Panel
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.space import ChoiceSpace, locate


def read_panel(
    source: PathLike | pd.DataFrame,
    layout: Columns,
    space: ChoiceSpace,
    *,
    columns: ColumnNames | None = None,
    any_players: bool = False,
    drop_missing: bool = False,
    missing: float | Sequence[float] = (),
    absent_as_inactive: bool = False,
    bins: Mapping[str, Bins] | None = None,
    bin_means: bool = False,
) -> Panel:
    """Read a panel with a column or a row for each player, and a row or columns for each period.

    With `any_players` the table sets the number of players, and may set the grids. The other
    options are those of `Problem.read`.
    """
    roles = Roles(
        layout, space, columns or {}, any_players=any_players, absent_as_inactive=absent_as_inactive
    )
    if bin_means and not bins:
        raise InputError("--bin-means needs a variable to bin. Add --bins NAME=5, or bins=.")
    table = read_table(source, roles)
    with explaining(table.warnings):
        draft = _parse(table, roles, _read_codes(missing))
        _handle_missing(draft, roles, drop_missing)
        warn_of_codes(draft, roles)
        _check_actions(draft, roles)
        keyed = layout.unit in draft.values and "period" in draft.values
        _sort(draft, layout.unit)
        if draft.firms:
            widen(draft, roles, drop_missing)
        _check_covariates(draft, roles)
        players = _count_players(draft, layout)
        usable = _settle_lags(draft, roles, players, keyed)
    for name, rule in (bins or {}).items():
        _bin(draft, roles, name, rule, bin_means)
    if any_players:
        states = [
            name for name in space.states if name in roles.shared and name not in (bins or {})
        ]
        draft.notes += [describe_values(name, draft.values[name]) for name in states]

    keys = [layout.unit, "period"]
    states = [*space.covariates, *layout.plain_states(space), *layout.lags(players)]
    names = [*keys, *states, *layout.actions(players), *layout.extra]
    data = {name: compact(draft.values[name]) for name in names if name in draft.values}
    for key in keys:  # Room for arithmetic: differences of 8-bit keys would wrap around.
        data[key] = data[key].astype(np.promote_types(data[key].dtype, np.int32), copy=False)
    data |= {name: data[name].astype(float) for name in space.covariates}
    frame = pd.DataFrame(data, copy=False)
    origin = draft.rows, draft.source, draft.headers
    notes, warnings = tuple(draft.notes), tuple(draft.warnings)
    return Panel(frame, usable, players, notes, *origin, warnings=warnings, names=draft.names)


def _read_codes(missing: object) -> Array:
    try:
        return np.array(missing, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"missing must list numbers, such as -99, not {missing!r}.") from None


def _parse(table: Table, roles: Roles, codes: Array) -> Draft:
    """Turn every column into numbers. `codes` stand for missing values."""
    draft = Draft(
        {}, table.rows, table.headers, table.own_headers, table.source, table.notes, table.warnings
    )
    unit = roles.layout.unit
    for role in table.headers:
        column = table.pop(role)
        if role == unit:
            draft.values[role], doubts = code_units(column)
            draft.notes += doubts
            draft.names = unit_names(column, draft.values[role])
        elif role == "firm":
            draft.values[role], draft.firms = code_firms(column)
            subject = f"The firms in {table.source} ({listed(draft.firms)})"
            roles.check_players(len(draft.firms), subject)
            numbered = ", ".join(f"{i} = {name}" for i, name in enumerate(draft.firms, start=1))
            draft.notes.append(f"Firms were numbered {numbered}.")
        elif role == "period" and roles.timed:
            draft.values[role] = to_stages(column, roles.space.states["period"])
        elif role == "period":
            draft.values[role], step = to_periods(column)
            if step:
                draft.notes.append(f"Consecutive periods are {step} apart.")
        else:
            values = to_numbers(column)
            coded = np.isin(values, codes)
            draft.values[role] = np.where(coded, np.nan, values) if coded.any() else values
    if roles.absent_as_inactive:
        _fill_actions(draft, roles)
    if draft.own_headers:
        if unit not in draft.values:
            draft.values[unit], draft.headers[unit] = draft.rows - draft.rows[0], "row"
        # An unbalanced panel leaves a unit's cells empty in the periods when it was not seen.
        unseen = np.logical_and.reduce([np.isnan(draft.values[k]) for k in draft.own_headers])
        if unseen.any() and not unseen.all():
            draft.notes.append(f"Skipped {counted(unseen.sum(), f'empty {unit}-period')}.")
            draft.select(~unseen)
    return draft


def _fill_actions(draft: Draft, roles: Roles) -> None:
    """Where rows are for active firms, a row means the second action; one with no firm, none."""
    layout, actions, nobody = roles.layout, roles.space.actions, draft.values["firm"] < 0
    if layout.action not in draft.values:
        if len(actions) > 2:
            raise InputError(f"{draft.source} needs a column {layout.action}: firms have a choice.")
        draft.values[layout.action] = np.full(len(nobody), actions[1])
        draft.headers[layout.action] = draft.headers["firm"]
    for stem in roles.stems:
        if stem in draft.values:
            draft.values[stem] = np.where(nobody, actions[0], draft.values[stem])


def _handle_missing(draft: Draft, roles: Roles, drop: bool) -> None:
    missing = {
        role: values < 0 if role in roles.identifiers else np.isnan(values)
        for role, values in draft.values.items()
        if not (role == "firm" and roles.absent_as_inactive)
    }
    incomplete = np.logical_or.reduce(list(missing.values()))
    if not incomplete.any():
        return
    if drop:
        draft.drop(incomplete, "with missing values")
        return
    at = incomplete.argmax()
    role = next(role for role in missing if missing[role][at])
    total = counted(np.count_nonzero(incomplete))
    cause = f"the value is missing ({total} with missing values in all). Fill it in, {DROP_ADVICE}"
    labelled = [note for note in draft.notes if note.endswith("counts as missing.")]
    raise draft.error(role, at, " ".join([cause, *labelled]))


def _check_covariates(draft: Draft, roles: Roles) -> None:
    unit = roles.layout.unit
    same = np.append(False, np.diff(draft.values[unit]) == 0)
    for name in roles.space.covariates:
        values = draft.values[name]
        if (varies := same & (values != np.roll(values, 1))).any():
            at = varies.argmax()
            cause = (
                f"{show(values[at])} differs from {show(values[at - 1])} in row "
                f"{draft.row(name, at - 1)}, but the covariate {name} must be constant within a "
                f"{unit}. Give each {unit} one value, such as its mean, or make {name} a state."
            )
            raise draft.error(name, at, cause)


def _bin(draft: Draft, roles: Roles, name: str, rule: Bins, means: bool) -> None:
    """Bin a variable, or the players' own variables together."""
    known = [*(role for role in roles.shared if role in draft.values), *roles.traits]
    if name not in known:
        raise unknown("variable to bin", name, known)
    names = roles.traits.get(name, [name])
    values = np.concatenate([draft.values[own] for own in names])
    if isinstance(rule, str) and rule == "nearest" and names[0] in roles.space.states:
        binned, note = snap(values, name, roles.space.states[names[0]])
    else:
        binned, note = cut(values, name, rule, means)
    draft.values |= zip(names, np.split(binned, len(names)), strict=True)
    draft.notes.append(note)


def _check_actions(draft: Draft, roles: Roles) -> None:
    """Put actions and their lags exactly on the choice set, while each still has its own row."""
    actions = roles.space.actions
    for role, values in draft.values.items():
        if role not in (*roles.identifiers, "period", *roles.shared, *roles.traits):
            codes, distinct = pd.factorize(values)
            index, found = locate(distinct, actions)
            if not found.all():
                at = found[codes].argmin()
                raise draft.error(role, at, not_an_action(values[at], actions))
            draft.values[role] = compact(actions)[index][codes]


def _sort(draft: Draft, unit: str) -> None:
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


def _count_players(draft: Draft, layout: Columns) -> int:
    return next(n for n in count(1) if layout.actions(n + 1)[-1] not in draft.values)


def _settle_lags(draft: Draft, roles: Roles, players: int, keyed: bool) -> Array:
    """Check the lagged columns against the panel, or take them from it. Gives the usable rows."""
    layout, values = roles.layout, draft.values
    pairs = list(zip(layout.lags(players), layout.actions(players), strict=False))
    consecutive = follows(values[layout.unit], values["period"])
    first = np.count_nonzero(np.diff(values[layout.unit])) + 1
    gaps = np.count_nonzero(~consecutive) - first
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
        after_gaps = f" and {counted(gaps)} after a gap, whose transitions are lost" if gaps else ""
        draft.notes.append(
            f"Last period's actions were taken from the panel, which leaves out {counted(first)} "
            f"in a {layout.unit}'s first period{after_gaps}."
        )
        return consecutive
    if keyed and gaps:
        moves = gaps + np.count_nonzero(consecutive)
        draft.notes.append(f"Gaps in the periods cost {gaps:,} of {counted(moves, 'transition')}.")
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
