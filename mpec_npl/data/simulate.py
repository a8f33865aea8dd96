"""Drawing cross-sections and panels from an equilibrium."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.sample import Panel, Sample
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import Names, call
from mpec_npl.models.interface import Model

#: A column computed from last period's state and actions, and this period's state.
Derived: TypeAlias = Callable[[dict[str, Array], list[Array], dict[str, Array]], Array]

MAX_ROWS = 50_000_000


def check_size(markets: int, periods: int) -> None:
    """Refuse a sample that is empty or would not fit in memory."""
    check_count("markets", markets, 1, MAX_ROWS)
    check_count("periods", periods, 1, 1_000_000)
    check_count("markets × periods", markets * periods, 1, MAX_ROWS)


def simulate(
    model: Model,
    ccp: Array,
    distribution: Array,
    layout: Columns,
    derived: Mapping[str, Derived],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Sample:
    """`shape` is (markets, periods). First states come from `distribution` (S,)."""
    space, (markets, periods) = model.space, shape
    unseen = 1 if derived else 0  # derived columns look one period back
    states = np.empty((markets, periods + unseen), dtype=np.int32)
    actions = np.empty((space.players, *states.shape), dtype=np.int8)
    thresholds = ccp.cumsum(axis=1)[:, :-1]
    for t in range(periods + unseen):
        moves = model.moves(states[:, t - 1], actions[:, :, t - 1]) if t else None
        if moves is None:
            states[:, t] = rng.choice(space.size, size=markets, p=distribution)
        else:
            states[:, t] = _draw_columns(moves, rng)
        for i, cumulative in enumerate(thresholds):
            actions[i, :, t] = (rng.random(markets) >= cumulative[:, states[:, t]]).sum(axis=0)

    def describe(window: slice) -> tuple[dict[str, Array], list[Array]]:
        rows = states[:, window].ravel()
        x = Names("state variable", ((k, values[rows]) for k, values in space.columns.items()))
        return x, [space.actions[own[:, window].ravel()] for own in actions]

    x, a = describe(slice(unseen, None))
    market = np.arange(markets, dtype=np.int32).repeat(periods)
    table: dict[str, Array] = {layout.unit: market + 1}
    table["period"] = np.tile(np.arange(1, periods + 1), markets)
    table |= {name: x[name] for name in layout.plain_states(space)}
    table |= dict(zip(layout.actions(space.players), a, strict=True))
    table |= x
    for name, rule in derived.items():
        table[name] = call(f"{name}(x_before, a_before, x)", rule, *describe(slice(-1)), x)
        if np.shape(table[name]) != market.shape:
            raise InputError(f"The derived column {name} must be computed elementwise.")
    panel = Panel(pd.DataFrame(table, copy=False), np.ones(len(market), dtype=bool), space.players)
    chosen = actions[:, :, unseen:].reshape(space.players, -1)
    return Sample(space, panel, market, states[:, unseen:].ravel(), chosen, simulated=True)


def _draw_columns(rows: Any, rng: np.random.Generator) -> Array:
    """One column for each row of a sparse matrix of probabilities."""
    cumulative = np.concatenate([[0], rows.data.cumsum()])
    first, last = rows.indptr[:-1], rows.indptr[1:]
    draws = rng.uniform(cumulative[first], cumulative[last])
    drawn: Array = rows.indices[np.clip(cumulative.searchsorted(draws) - 1, first, last - 1)]
    return drawn
