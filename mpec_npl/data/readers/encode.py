"""A panel's values as indices of states and actions."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.bins import MAX_VALUES, how_to_bin
from mpec_npl.data.readers.cells import name_cell, show
from mpec_npl.data.sample import Panel, Sample
from mpec_npl.errors import InputError
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.space import ChoiceSpace, locate


def with_kinds(panel: Panel, layout: Columns, covariates: Sequence[str]) -> Panel:
    """The panel with the kinds of its markets."""
    if panel.kinds or not covariates:
        return panel
    first = _first_rows(panel, layout)[0]
    markets = {name: panel.frame[name].to_numpy()[first] for name in covariates}
    return dataclasses.replace(panel, kinds=Kinds.of(markets))


def _first_rows(panel: Panel, layout: Columns) -> tuple[Array, Array]:
    """The first usable row of each market, and the market of each usable row."""
    if not panel.usable.any():
        raise InputError(
            f"No row of {panel.source} is usable: none follows a row of the same {layout.unit} in "
            "the period before. Give consecutive periods, or name the columns of last period's "
            f"actions with --column {layout.lagged or 'lagged'}=STEM."
        )
    unit = panel.frame[layout.unit].to_numpy()[panel.usable]
    begins = np.append(True, unit[1:] != unit[:-1])
    return np.flatnonzero(panel.usable)[begins], np.cumsum(begins, dtype=np.int32) - 1


def encode(panel: Panel, layout: Columns, space: ChoiceSpace, *, simulated: bool = False) -> Sample:
    """The Sample of a panel's usable rows."""
    first, market = _first_rows(panel, layout)
    everywhere = np.ones(len(panel.frame), dtype=bool)
    actions = layout.actions(space.players)
    action = np.empty((space.players, np.count_nonzero(panel.usable)), dtype=np.int8)
    for player, name in enumerate(actions):
        action[player] = _indices(panel, name, space.actions, everywhere, _no_action)[panel.usable]

    lags, indices = layout.lags(space.players), {}
    for name, grid in space.states.items():
        checked = panel.usable if name in lags else everywhere
        indices[name] = _indices(panel, name, grid, checked, _off_grid)[panel.usable]
    state, action = space.number(indices, action)
    if space.covariates:
        kind = space.kinds.find({k: panel.frame[k].to_numpy()[first] for k in space.covariates})
        state += space.size // len(space.kinds) * kind[market]

    if not space.complete:
        allowed = space.available.ravel()[space.cells(state, action)]
        for player, name in enumerate(actions):
            if (barred := ~allowed[player]).any():
                at = barred.argmax()
                cause = (
                    f"action {show(space.actions[action[player, at]])} is not available to player "
                    f"{player + 1} at {space.describe(state[at])}. Correct the row, or the model."
                )
                raise _error(panel, np.flatnonzero(panel.usable)[at], name, cause)

    return Sample(space, panel, market, state, action, simulated)


def not_an_action(value: object, actions: Array) -> str:
    """The cause to give for a value outside the choice set."""
    return f"{show(value)} is not in the choice set ({_outline(actions)}). Recode the column."


def _no_action(name: str, values: Array, at: np.integer, grid: Array) -> str:
    return not_an_action(values[at], grid)


def _off_grid(name: str, values: Array, at: np.integer, grid: Array) -> str:
    cause = f"{show(values[at])} is not on the model's grid of {name} ({_outline(grid)})."
    distinct = pd.unique(values)
    strays = np.count_nonzero(~locate(distinct, grid)[1])
    if strays > min(2 * len(grid), MAX_VALUES):
        return (
            f"{cause} With {len(distinct):,} values the column looks continuous. {how_to_bin(name)}"
        )
    return f"{cause} Recode the column, or give the model a grid that holds the value."


def _indices(
    panel: Panel,
    name: str,
    grid: Array,
    checked: Array,
    explain: Callable[[str, Array, np.integer, Array], str],
) -> Array:
    values = panel.frame[name].to_numpy()
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    index, found = locate(distinct, grid)
    if not found.all() and (off := ~found[codes] & checked).any():
        raise _error(panel, off.argmax(), name, explain(name, values, off.argmax(), grid))
    indices: Array = index.astype(np.int32)[codes]
    return indices


def _error(panel: Panel, at: np.integer, name: str, cause: str) -> InputError:
    cell = name_cell(panel.source, panel.row(at), panel.headers.get(name, name))
    return InputError(f"{cell}: {cause}")


def _outline(grid: Array) -> str:
    shown = [*map(show, grid[:3]), "…", show(grid[-1])] if len(grid) > 8 else map(show, grid)
    return ", ".join(shown)
