"""Drawing cross-sections and panels from an equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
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


def check_size(markets: Any, periods: Any) -> tuple[int, int]:
    """The two numbers, with one period by default. Refuses a sample that is empty or too large."""
    periods = 1 if periods is None else periods
    check_count("markets", markets, 1, MAX_ROWS)
    check_count("periods", periods, 1, 1_000_000)
    check_count("markets × periods", markets * periods, 1, MAX_ROWS)
    return markets, periods


@dataclass(frozen=True)
class Simulator:
    """Markets that play by `ccp` (N, A, S), and the columns in which they are recorded."""

    model: Model
    theta: Array
    ccp: Array
    layout: Columns
    derived: Mapping[str, Derived]
    rng: np.random.Generator

    def draw(self, distribution: Array, markets: int, periods: int) -> Sample:
        """A balanced panel whose first states come from `distribution` (S,)."""
        kinds, horizon = self.model.space.kinds, self.model.space.horizon
        if horizon and self.derived:
            raise InputError("Derived columns look back a period, and a horizon has none before 1.")
        if 0 < horizon < periods:
            raise InputError(f"The horizon is {horizon}: simulate no more periods, not {periods}.")
        kind = kinds.markets[self._pick(len(kinds.markets), markets)]
        cumulative = distribution.reshape(len(kinds), -1).cumsum(axis=1)
        # Kind m's distribution function runs from m to m + 1, so one search serves all kinds.
        steps = np.ravel(cumulative / cumulative[:, -1:] + np.arange(len(kinds))[:, None])

        def begin() -> Array:
            draws = np.minimum(kind + self.rng.random(markets), np.nextafter(kind + 1.0, 0))
            return steps.searchsorted(draws, side="right")

        unseen = 1 if self.derived else 0  # derived columns look one period back
        kept = np.broadcast_to(np.arange(periods + unseen) >= unseen, (markets, periods + unseen))
        return self._record(*self._play(begin, kept), {})

    def imitate(self, sample: Sample, markets: int | None, periods: int | None) -> Sample:
        """Markets that begin as the sample's do and, by default, are as many and last as long."""
        markets = sample.markets if markets is None else markets
        check_size(markets, periods)
        chosen = self._pick(sample.markets, markets)
        lengths = np.bincount(sample.market)[chosen] if periods is None else [periods] * markets
        kept = np.arange(np.max(lengths)) < np.reshape(lengths, (-1, 1))
        first = np.flatnonzero(np.diff(sample.market, prepend=-1))[chosen]
        # A first row has no period before it, so its derived columns are the sample's.
        frame = sample.to_frame()
        given = {name: frame[name].to_numpy()[first] for name in self.derived if name in frame}
        return self._record(*self._play(lambda: sample.state[first], kept), given)

    def _pick(self, count: int, markets: int) -> Array:
        """Each of `count` markets in turn if they are as many as wanted, or else draws of them."""
        if count in (1, markets):
            return np.broadcast_to(np.arange(count), markets)
        return self.rng.integers(count, size=markets)

    def _play(self, begin: Callable[[], Array], wanted: Array) -> tuple[Array, Array, Array]:
        """States (markets, periods), actions, and those `wanted` that lie within any horizon.

        With no law of motion, each period begins anew.
        """
        model, rng, shape, kept = self.model, self.rng, wanted.shape, wanted.copy()
        states = np.zeros(shape, dtype=np.int32)
        actions = np.empty((model.space.players, *shape), dtype=np.int8)
        thresholds = self.ccp.cumsum(axis=1)[:, :-1]
        for t in range(shape[1]):
            moves = model.moves(states[:, t - 1], actions[:, :, t - 1], self.theta) if t else None
            if moves is None:
                states[:, t] = begin()
            else:
                going = np.diff(moves.indptr) > 0
                kept[~going, t:] = False
                states[going, t] = _draw_columns(moves if going.all() else moves[going], rng)
            for i, cumulative in enumerate(thresholds):
                draws = rng.random(shape[0])
                actions[i, :, t] = (draws >= cumulative[:, states[:, t]]).sum(axis=0)
        return states, actions, kept

    def _record(
        self, states: Array, actions: Array, kept: Array, first: Mapping[str, Array]
    ) -> Sample:
        """The sample of the `kept` periods. `first` holds derived columns' values in period 0."""
        space, layout = self.model.space, self.layout

        def describe(state: Array, action: Array) -> tuple[dict[str, Array], list[Array]]:
            x = Names("state variable", ((k, values[state]) for k, values in space.columns.items()))
            return x, list(space.actions[action])

        state, action = states[kept], actions[:, kept]
        x, a = describe(state, action)
        market = np.arange(len(kept), dtype=np.int32).repeat(kept.sum(axis=1))
        table: dict[str, Array] = {layout.unit: market + 1, "period": kept.cumsum(axis=1)[kept]}
        table |= {name: x[name] for name in (*space.covariates, *layout.plain_states(space))}
        table |= dict(zip(layout.actions(space.players), a, strict=True))
        table |= x
        for name, rule in self.derived.items():
            before = describe(np.roll(states, 1, -1)[kept], np.roll(actions, 1, -1)[:, kept])
            table[name] = np.array(call(f"{name}(x_before, a_before, x)", rule, *before, x))
            if table[name].shape != market.shape:
                raise InputError(f"The derived column {name} must be computed elementwise.")
            if name in first:
                table[name][np.diff(market, prepend=-1) > 0] = first[name]
        frame, usable = pd.DataFrame(table, copy=False), np.ones(len(market), dtype=bool)
        panel = Panel(frame, usable, space.players, kinds=space.kinds if space.covariates else None)
        return Sample(space, panel, market, state, action, simulated=True)


def _draw_columns(rows: Any, rng: np.random.Generator) -> Array:
    """One column for each row of a sparse matrix of probabilities."""
    cumulative = np.concatenate([[0], rows.data.cumsum()])
    first, last = rows.indptr[:-1], rows.indptr[1:]
    draws = rng.uniform(cumulative[first], cumulative[last])
    drawn: Array = rows.indices[np.clip(cumulative.searchsorted(draws) - 1, first, last - 1)]
    return drawn
