"""The cases on which a symmetric game's functions are evaluated, in place of all Aᴺ profiles."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import as_array, call
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.symmetric import multisets
from mpec_npl.models.game.symmetric.space import SymmetricSpace, not_symmetric


class Cases(Axes):
    """Any states and actions, given as arrays that broadcast. `action` holds indices."""

    space: SymmetricSpace

    def __init__(
        self, space: SymmetricSpace, x: Mapping[str, Array], action: Sequence[Array]
    ) -> None:
        self.space, self.horizon, self._states = space, space.horizon, dict(x)
        self._actions = cast(Any, [space.actions[own] for own in action])
        self.moving = dict(list(space.states.items())[bool(self.horizon) :])
        self.inner_size = space.size // len(space.kinds) // (self.horizon or 1)
        self.shape = np.broadcast_shapes(*(values.shape for values in (*x.values(), *action)))

    def feasible(self, shape: tuple[int, ...]) -> Array:
        # Any case is a representative one with its players in another order, and is checked there.
        return np.zeros(shape, dtype=bool)

    def describe(self, cells: Array) -> str:
        cell = tuple(np.argwhere(cells)[0])

        def at(values: Array) -> str:
            return f"{np.broadcast_to(values, self.shape)[cell]:g}"

        state = [f"{name} = {at(values)}" for name, values in self._states.items()]
        return ", ".join([*state, f"actions ({', '.join(map(at, self._actions))})"])


class Representatives(Cases):
    """One case for each state, multiset of the rivals' actions, and action of the first player.

    The axes are the space's but for the rivals', then the J multisets of the rivals' pairs (own
    state, action), then the first player's action. A *profile* is a case but for that action.
    Profiles are in the order of their states, and have the probability

        q = exp(log_orderings + Σ_links counts · ln P[link's cell]),

    where a *link* ties a state to a choice that some of its rivals make, as they see the state.
    """

    def __init__(self, space: SymmetricSpace) -> None:
        actions = len(space.actions)
        pairs = multisets.listing(space.own_states * actions, space.players - 1)
        rivals = multisets.rank(pairs // actions, space.own_states)
        order = rivals.argsort(kind="stable")
        self._pairs, self._position = pairs[order], order.argsort()
        #: The multiset of own states in each of the J, (J,).
        self.rivals = rivals[order]
        own, action = np.divmod(self._pairs.T, actions)
        #: The rivals' actions, (N − 1, J).
        self.rival_actions = action
        shape = (*[1] * (len(space.axes) - 1), -1, 1)
        x = space.open_grid(trailing=1) | {
            name: values.reshape(shape) for name, values in space.own_values(own, first=1).items()
        }
        first = np.arange(actions).reshape(*shape[:-2], 1, -1)
        super().__init__(space, x, [first, *(chosen.reshape(shape) for chosen in action)])
        #: Where each multiset of own states starts among the J, (R + 1,).
        self._starts = self.rivals.searchsorted(np.arange(len(space.rivals) + 1))
        self._heads = space.size // len(space.rivals)

    @cached_property
    def state(self) -> Array:
        """Each profile's state."""
        return np.add.outer(np.arange(self._heads) * len(self.space.rivals), self.rivals).ravel()

    @cached_property
    def log_orderings(self) -> Array:
        """ln of the number of ways to share a profile's actions among rivals who are alike."""
        alike = multisets.log_orderings(self.space.rivals)[self.rivals]
        return np.tile(multisets.log_orderings(self._pairs) - alike, self._heads)

    @cached_property
    def links(self) -> tuple[Any, Array, Array]:
        """The counts, sparse (profiles, M), and each link's state and flat cell of P, (M,)."""
        space, (count, others) = self.space, self._pairs.shape
        actions = len(space.actions)
        # Rivals who are alike see the same state, so the first of them stands for all.
        changes = np.diff(space.rivals, prepend=-1) != 0
        leader = np.maximum.accumulate(changes * np.arange(others), axis=1)[self.rivals]
        keys = (self.rivals[:, None] * others + leader) * actions + self.rival_actions.T
        distinct, link = np.unique(keys, return_inverse=True)
        rows = np.arange(count).repeat(others)
        counts = sparse.csr_array((np.ones(keys.size), (rows, link.ravel())))
        rivals, leader, action = np.unravel_index(distinct, (len(space.rivals), others, actions))
        state = np.add.outer(np.arange(self._heads) * len(space.rivals), rivals)
        cell = action * space.size + space.views[leader + 1, state]
        counts = sparse.kron(sparse.eye_array(self._heads), counts, format="csr")
        return counts, state.ravel(), cell.ravel()

    def profile(self, state: Array, action: Array) -> Array:
        """The profile of each of n rows, whose actions (N, n) are in their state's order."""
        space, actions = self.space, len(self.space.actions)
        head, rivals = np.divmod(state, len(space.rivals))
        pairs = space.rivals[rivals] * actions + action[1:].T
        position = self._position[multisets.rank(pairs, space.own_states * actions)]
        profile: Array = head * len(self.rivals) + position
        return profile

    def _without_rivals_actions(self, array: Array) -> Array:
        return array if array.shape[-2] == 1 else array[..., self._starts[:-1], :]

    def involves_rivals(self, array: Array, player: int) -> bool:
        if array.shape[-2] == 1:
            return False
        return not np.array_equal(array, self._without_rivals_actions(array)[..., self.rivals, :])

    def ignores_action(self, array: Array, player: int) -> Array:
        same = np.ptp(array, axis=-1) == 0
        if same.shape[-1] > 1:
            same = np.logical_and.reduceat(same, self._starts[:-1], axis=-1)
        return np.broadcast_to(same, self.space.grid_shape).ravel()

    def by_own_action(self, array: Array) -> Array:
        shape = (*self.space.grid_shape, self.shape[-1])
        return np.broadcast_to(self._without_rivals_actions(array), shape).reshape(-1, shape[-1]).T

    def by_state(self, values: Any, what: str) -> Array:
        return np.ravel(self.by_own_action(self.fit(values, what))[0])

    def flags(self, name: str, rule: Callable[..., Any]) -> list[Array]:
        signature = f"{name}(i, x, a)"
        flags = self.fit(call(signature, rule, 0, self.x, self.a), signature, bool)
        if self.involves_rivals(flags, 0):
            raise InputError(f"{signature} may use a[i], but not the rivals' actions.")
        return [flags]

    def weights(self, distribution: Any) -> Array:
        """An author's distribution of the first states, as weights on unordered ones.

        It is a function of `x`, weights on the full grid or on the unordered states, or None for
        equal weights on the full grid.
        """
        space, size, kinds = self.space, self.inner_size, len(self.space.kinds)
        orderings = np.resize(np.exp(multisets.log_orderings(space.rivals)), size)
        if distribution is None:
            return orderings
        if callable(distribution):
            given = self.by_state(call("distribution(x)", distribution, self.x), "distribution(x)")
            return np.ravel(given.reshape(kinds, -1, size)[:, 0] * orderings)
        weights: Array = as_array(distribution, "distribution").ravel()
        lengths = [len(grid) for grid in self.moving.values()]
        if len(weights) in (size, kinds * size):
            state, given = np.arange(size), weights.reshape(-1, size) / orderings
        elif len(weights) in (math.prod(lengths), kinds * math.prod(lengths)):
            grid = np.indices(lengths).reshape(-1, math.prod(lengths))
            indices = {"period": 0 * grid[0], **dict(zip(self.moving, grid, strict=True))}
            state = space.number(indices, np.zeros((space.players, grid.shape[1]), int))[0]
            given = weights.reshape(-1, len(state))
        else:
            return weights  # the caller refuses it
        each = np.empty((len(given), size))
        each[:, state] = given
        unequal = ~np.isclose(given[:, None], each[:, space.views[:, state]], 1e-8, 0, True)
        if unequal.any():
            where = space.describe(state[unequal.any(axis=(0, 1)).argmax()])
            raise not_symmetric(f"distribution changes when the players swap places at {where}")
        return np.ravel(each * orderings)

    @cached_property
    def possible(self) -> Array:
        """Whether each profile's actions are available to the rivals."""
        counts, _, cell = self.links
        possible: Array = counts @ ~self.space.available.ravel()[cell] == 0
        return possible

    def feasible(self, shape: tuple[int, ...]) -> Array:
        cases = self.space.available[0].T[self.state] & self.possible[:, None]
        unused = tuple(axis for axis, length in enumerate(shape) if length == 1)
        return np.asarray(cases.reshape(self.shape).any(axis=unused, keepdims=True))
