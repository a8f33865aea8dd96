"""Where a sample's markets stand in the model's states, some part of which may be unobserved."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.models.space import locate
from mpec_npl.problem import Problem


class Markets:
    """A sample's rows under each of the model's H types of market. Most models have one.

    `states` (H, n) is each row's state in the model. `first` and `last` are each market's rows.
    """

    def __init__(self, scenario: Scenario, sample: Sample) -> None:
        self._scenario, self._sample = scenario, sample
        size = sample.space.size
        self.states = np.arange(0, scenario.model.space.size, size)[:, None] + sample.state
        self.first = np.flatnonzero(np.diff(sample.market, prepend=-1))
        self.last = np.append(self.first[1:], len(sample.market)) - 1

    def ccps(self) -> Array:
        """Each player's choice probabilities in each row, (N, A, H, n)."""
        return self._scenario.model.space.by_player(self._scenario.ccp)[..., self.states]

    def prior(self) -> Array:
        """The chance of each type given a market's first state, (H, markets)."""
        _, theta, ccp = self._scenario
        return self._scenario.model.type_chances(theta, ccp, self._sample.state[self.first])

    def beliefs(self) -> Array:
        """The chance of each type in each row, (N + 1, H, n).

        Entry i is given the market's earlier rows and the first i players' choices in this one.
        """
        action, (types, rows) = self._sample.action, self.states.shape
        if types == 1:
            return np.broadcast_to(1.0, (len(action) + 1, 1, rows))
        chosen = np.take_along_axis(self.ccps(), action[:, None, None], axis=1)[:, 0]
        within = np.log(np.concatenate([np.ones((1, types, rows)), chosen]) + 1e-300).cumsum(axis=0)
        earlier = within[-1].cumsum(axis=1) - within[-1]
        start = np.log(self.prior() + 1e-300) - earlier[:, self.first]
        evidence = within + earlier + start.repeat(self.last - self.first + 1, axis=1)
        odds = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        chances: Array = odds / odds.sum(axis=1, keepdims=True)
        return chances


def carry_over(shares: Array, old: Problem, new: Problem) -> Array:
    """Shares of markets (S,) as shares of another model's states.

    A variable keeps its value where the new grid has it, and else its place on a grid as long. A
    variable that is new starts at its first value, so that a new firm starts inactive.
    """
    source, target = old.model.space, new.model.space
    if source.matches(target):
        return shares
    # One firm's lagged action has no number.
    former = dict(zip(*(p.columns.lags(p.space.players) for p in (new, old)), strict=False))
    occupied, indices = np.flatnonzero(shares), {}
    for name, grid in target.states.items():
        own = former.get(name, name)
        if own not in source.states:
            indices[name] = np.zeros(len(occupied), dtype=int)
            continue
        values = source.columns[own][occupied]
        indices[name], found = locate(values, grid)
        if not found.all():
            if len(grid) != len(source.states[own]):
                raise InputError(
                    f"Some markets stand at {own} = {values[found.argmin()]:g}, which the changed "
                    "model's grid lacks. Keep that value, or use counterfactual."
                )
            indices[name] = locate(values, source.states[own])[0]
    state, _ = target.number(indices, np.zeros((target.players, len(occupied)), dtype=int))
    kind = occupied // (source.size // len(source.kinds))
    state = kind * (target.size // len(target.kinds)) + state
    return np.bincount(state, shares[occupied], target.size)
