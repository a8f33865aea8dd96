"""Markets' histories: the first state, and how often each choice was made in each state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.models.interface import Model
from mpec_npl.models.space import ChoiceSpace

_MOST_PROFILES = 10_000_000
# A population with more histories than this is represented by a weighted draw of them.
_MOST_HISTORIES = 200_000


@dataclass(frozen=True, eq=False)
class Histories:
    """n distinct histories, each of which occurs `weights` (n,) times.

    `counts` is sparse, (n, N·A·S₀), and `first` (n,) holds the first states. `of_market` gives
    each market's history.
    """

    counts: Any
    first: Array
    weights: Array
    of_market: Array

    @staticmethod
    def merged(
        space: ChoiceSpace, market: Array, cells: Array, first: Array, weights: Array
    ) -> "Histories":
        """From rows, sorted by `market`, whose choices lie in `cells` (N, rows)."""
        # Sums of random 64-bit codes are equal for equal counts, and otherwise almost never.
        codes = np.random.default_rng(0).integers(2**64, size=(2, space.available.size), dtype="u8")
        begins = np.flatnonzero(np.diff(market, prepend=-1))
        keys = np.add.reduceat(codes[0][cells].sum(axis=0), begins) + codes[1][first]
        _, example, of_market = np.unique(keys, return_index=True, return_inverse=True)
        ends = len(cells) * np.append(begins, len(market))
        shape = len(begins), space.available.size
        counts = sparse.csr_array((np.ones(cells.size), cells.T.ravel(), ends), shape)[example]
        counts.sum_duplicates()
        return Histories(counts, first[example], np.bincount(of_market, weights), of_market)

    @staticmethod
    def of(sample: Sample) -> "Histories":
        """Those of a sample."""
        first = sample.state[np.flatnonzero(np.diff(sample.market, prepend=-1))]
        ones = np.ones(len(first))
        return Histories.merged(sample.space, sample.market, sample.cells, first, ones)

    @cached_property
    def transposed(self) -> Any:
        """`counts`, transposed once for many products."""
        return self.counts.T


def profiles(space: ChoiceSpace, purpose: str) -> tuple[Array, Array]:
    """Every state (R,) with every profile of actions (N, R) that can be played in it."""
    actions, players = len(space.actions), space.players
    if space.size * actions**players > _MOST_PROFILES:
        raise InputError(
            f"The model has {space.size * actions**players:,} pairs of a state and a profile of "
            f"actions, and at most {_MOST_PROFILES:,} can be listed. {purpose}"
        )
    state = np.arange(space.size).repeat(actions**players)
    action = np.tile(np.indices([actions] * players, np.int8).reshape(players, -1), space.size)
    possible = space.available.ravel()[space.cells(state, action)].all(axis=0)
    return state[possible], action[:, possible]


def population(model: Model, theta: Array, ccp: Array, periods: int) -> Histories:
    """The histories of so many periods, weighted by their probabilities at (θ, P).

    Where they are too many, a fixed draw of them is kept, with weights that make up for the rest.
    """
    space, observed = model.space, model.space.observed
    state, action = profiles(space, "Give a sample instead.")
    chances = ccp.ravel()[space.cells(state, action)].prod(axis=0)
    choices = sparse.csr_array((chances, (state, np.arange(len(state)))), (space.size, len(state)))
    begin, moves = model.first_states(theta, ccp), model.moves(state, action, theta)
    if moves is None:  # each period's state is drawn afresh, for the same type and covariates
        groups = np.arange(space.size) // (observed.size // len(space.kinds))
        seen = np.resize(begin.reshape(-1, observed.size).sum(axis=0), space.size)
        table = sparse.csr_array((seen, (groups, np.arange(space.size))))
        moves = (sparse.diags_array(1 / table.sum(axis=1)) @ table)[groups[state]]
    rng, paths, weights = np.random.default_rng(0), np.zeros((0, 1), dtype=int), np.ones(1)
    following = sparse.csr_array(begin[None])
    ended = []
    for period in range(periods):
        parent, reached, weights = _branch(following, weights, rng)
        child, played, weights = _branch(choices[reached], weights, rng)
        paths, following = np.vstack([paths[:, parent[child]], played]), moves[played]
        last = np.diff(following.indptr) == 0 if period < periods - 1 else weights >= 0
        ended.append((paths[:, last].T, weights[last]))
    lengths = np.concatenate([np.full(len(part), part.shape[1]) for part, _ in ended])
    rows = np.concatenate([part.ravel() for part, _ in ended])
    seen, weights = state[rows] % observed.size, np.concatenate([part for _, part in ended])
    market, cells = np.arange(len(lengths)).repeat(lengths), observed.cells(seen, action[:, rows])
    first = seen[lengths.cumsum() - lengths]
    return Histories.merged(observed, market, cells, first, weights / (weights @ lengths))


def _branch(following: Any, weights: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each path's continuations, from their sparse probabilities: parents, columns and weights."""
    entries = sparse.coo_array(following)
    weights = weights[entries.row] * entries.data
    kept = weights > 0
    if kept.sum() > _MOST_HISTORIES:
        least = weights.sum() / _MOST_HISTORIES
        reach = np.minimum(weights / least, 1).cumsum() + rng.random()
        kept, weights = np.diff(reach.astype(int), prepend=0) > 0, np.maximum(weights, least)
    return entries.row[kept], entries.col[kept], weights[kept]
