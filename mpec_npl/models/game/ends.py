"""How a game begins and ends: its first states, its terminal value, and states with no way out."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.models.authored import call
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.symmetric.cases import Representatives
from mpec_npl.models.interface import read_distribution


def _by_period(values: Any, what: str, axes: Axes) -> Array:
    """A user's function of the state, as (M, T, n)."""
    return axes.by_state(values, what).reshape(len(axes.space.kinds), -1, axes.inner_size)


def first_states(weights: Any, axes: Axes) -> Array:
    """The author's distribution of states, (S,). With a horizon it is all in the first period."""
    if isinstance(axes, Representatives):
        weights = axes.weights(weights)
    elif callable(weights):
        signature = "distribution(x)"
        weights = _by_period(call(signature, weights, axes.x), signature, axes)[:, 0]
    shares = read_distribution(weights, axes.space, axes.inner_size)
    table = np.zeros((len(axes.space.kinds), axes.horizon or 1, axes.inner_size))
    table[:, 0] = shares.reshape(len(table), -1)
    return table.ravel()


def last_values(rule: Callable[..., Any], axes: Axes) -> Array:
    """Each player's value after the last period, (N, M, n). There `x["period"]` is T + 1."""
    signature, x = "terminal_value(i, x)", axes.x
    x["period"] = x["period"].take([-1], axis=axes.fixed - 1) + 1
    values = [call(signature, rule, i, x) for i in range(axes.space.players)]
    return np.array([_by_period(own, signature, axes)[:, -1] for own in values])


def idle_shocks(
    axes: Axes, regressors: list[list[Array]], moves: Callable[[Array, Array], Any]
) -> tuple[str, ...]:
    """A warning if a player can be led into states, never left, where all its choices pay alike.

    It goes on collecting the best of its shocks there, which is seldom what the author meant.
    """
    space = axes.space
    for i, own in enumerate(regressors):
        idle = space.available[i].sum(axis=0) > 1
        for z in own:
            idle &= axes.ignores_action(z, i)
        # Where a whole block is idle, the shocks add the same to every value.
        idle &= (space.blocks.sum(~idle) > 0)[space.blocks.label]
        if idle.any() and len(trapped := _never_left(np.flatnonzero(idle), i, axes, moves)):
            who = "The agent" if space.players == 1 else f"Player {i + 1}"
            return (
                f"{who} has choices that all pay the same in an absorbing state, such as "
                f"{space.describe(trapped[0])}, and so goes on collecting their shocks. That makes "
                "the state worth reaching, and shifts the intercept. If the player has left for "
                "good, mark its exit with `terminal`, or leave it one action with `available`.",
            )
    return ()


def _never_left(
    states: Array, player: int, axes: Axes, moves: Callable[[Array, Array], Any]
) -> Array:
    """Those of the states that lead on, and to none but these, whatever is played."""
    space = axes.space
    allowed = space.by_player(space.available)[..., states]
    reach = sparse.csr_array((len(states), space.size))
    for own, rivals in itertools.product(range(len(space.actions)), repeat=2):
        wanted = np.where(np.arange(space.players) == player, own, rivals)
        can = allowed[np.arange(space.players), wanted]
        reach = reach + moves(states, np.where(can, wanted[:, None], allowed.argmax(axis=1)))
    # All other states are one last node, from which the search runs backwards.
    node = np.full(space.size, len(states))
    node[states] = np.arange(len(states))
    start, end = reach.nonzero()
    graph = sparse.csr_array((np.ones(len(start)), (node[end], start)), shape=[len(states) + 1] * 2)
    leaving = csgraph.breadth_first_order(graph, len(states), return_predecessors=False)
    return np.ravel(states[np.setdiff1d(start, leaving)])
