"""Drawing cross-sections and panels from an equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.sample import Panel, Sample
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import Names, call
from mpec_npl.models.interface import Model
from mpec_npl.models.space import ChoiceSpace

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

    @property
    def space(self) -> ChoiceSpace:
        """The states that are recorded."""
        return self.model.space.observed

    def draw(self, distribution: Array, markets: int, periods: int) -> Sample:
        """A balanced panel whose first states come from `distribution` (S,)."""
        kinds, horizon = self.model.space.kinds, self.model.space.horizon
        if horizon and self.derived:
            raise InputError("Derived columns look back a period, and a horizon has none before 1.")
        if 0 < horizon < periods:
            raise InputError(f"The horizon is {horizon}: simulate no more periods, not {periods}.")
        kind = kinds.markets[self._pick(len(kinds.markets), markets)]
        distribution = distribution.reshape(-1, self.space.size).sum(axis=0)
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
        kept, states, actions = wanted.copy(), list[Array](), list[Array]()
        for t in range(kept.shape[1]):
            step = self._move(states[-1], actions[-1]) if t else None
            states.append(self._place(begin()) if step is None else step[0])
            if step is not None and not step[1].all():
                kept[~step[1], t:] = False
            if t == 0 or not wanted[0, :t].any():  # a type goes with the first state that is seen
                ahead = self._draw_types(states[-1])
            actions.append(self._choose(states[-1], ahead))
        return np.stack(states, -1, dtype=np.int32), np.stack(actions, -1), kept

    def _draw_types(self, state: Array) -> Array | int:
        """Where the states of each market's unobserved type begin among the model's."""
        if self.space.size == self.model.space.size:
            return 0
        first, _ = self._numbered(state, np.zeros((self.space.players, state.shape[-1]), np.int8))
        thresholds = self.model.type_chances(self.theta, self.ccp, first).cumsum(axis=0)[:-1]
        ahead: Array = (self.rng.random(len(first)) >= thresholds).sum(axis=0) * self.space.size
        return ahead

    def _place(self, state: Array) -> Array:
        """Markets that are in these states of the space."""
        return state

    def _move(self, state: Array, action: Array) -> tuple[Array, Array] | None:
        """The next states, and which markets have one; None if there is no law of motion."""
        moves = self.model.moves(state, action, self.theta)
        if moves is None:
            return None
        going, following = np.diff(moves.indptr) > 0, np.zeros(len(state), dtype=np.int32)
        following[going] = _draw_columns(moves if going.all() else moves[going], self.rng)
        return following, going

    @cached_property
    def _thresholds(self) -> Array:
        return self.ccp.cumsum(axis=1)[:, :-1]

    def _choose(self, state: Array, ahead: Array | int) -> Array:
        """An action from each row of the CCPs, (N, markets)."""
        state = state + ahead
        passed = (self.rng.random(len(state)) >= own[:, state] for own in self._thresholds)
        return np.array([own.sum(axis=0, dtype=np.int8) for own in passed])

    def _variables(self, state: Array) -> dict[str, Array]:
        return {name: values[state] for name, values in self.space.columns.items()}

    def _numbered(self, state: Array, action: Array) -> tuple[Array, Array]:
        """States and actions as a `Sample` holds them."""
        return state, action

    def _record(
        self, states: Array, actions: Array, kept: Array, first: Mapping[str, Array]
    ) -> Sample:
        """The sample of the `kept` periods. `first` holds derived columns' values in period 0."""
        space, layout = self.space, self.layout

        def describe(state: Array, action: Array) -> tuple[dict[str, Array], list[Array]]:
            x = Names("state variable", self._variables(state).items())
            return x, list(space.actions[action])

        state, action = states[..., kept], actions[:, kept]
        x, a = describe(state, action)
        market = np.arange(len(kept), dtype=np.int32).repeat(kept.sum(axis=1))
        table: dict[str, Array] = {layout.unit: market + 1, "period": kept.cumsum(axis=1)[kept]}
        table |= {name: x[name] for name in (*space.covariates, *layout.plain_states(space))}
        table |= dict(zip(layout.actions(space.players), a, strict=True))
        table |= x
        for name, rule in self.derived.items():
            before = describe(np.roll(states, 1, -1)[..., kept], np.roll(actions, 1, -1)[:, kept])
            table[name] = np.array(call(f"{name}(x_before, a_before, x)", rule, *before, x))
            if table[name].shape != market.shape:
                raise InputError(f"The derived column {name} must be computed elementwise.")
            if name in first:
                table[name][np.diff(market, prepend=-1) > 0] = first[name]
        frame, usable = pd.DataFrame(table, copy=False), np.ones(len(market), dtype=bool)
        panel = Panel(frame, usable, space.players, kinds=space.kinds if space.covariates else None)
        return Sample(space, panel, market, *self._numbered(state, action), simulated=True)


def _draw_columns(rows: Any, rng: np.random.Generator) -> Array:
    """One column for each row of a sparse matrix of probabilities."""
    cumulative = np.concatenate([[0], rows.data.cumsum()])
    first, last = rows.indptr[:-1], rows.indptr[1:]
    draws = rng.uniform(cumulative[first], cumulative[last])
    drawn: Array = rows.indices[np.clip(cumulative.searchsorted(draws) - 1, first, last - 1)]
    return drawn
