"""Each type's stationary distribution p* as a function of ln P, to second order.

A *play* r is a state x_r with a profile of actions. It has the probability Q_r = Π_i P_i(a_i | x_r)
and leads on by the law of motion M (R, S₀), so F′p = M′(Q · p[x]). In each block of states,

    (I − F′ + e 1′) p* = e,    and so    (I − F′ + e 1′) dp* = M′(dQ · p*[x]),

where e marks one state that recurs.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.likelihood.histories import profiles
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import count_work

_OTHERWISE = "Use initial=logit, or initial=none."
_WIDEST, _MOST_ENTRIES = 6000, 50_000_000
# Below this a probability is rounding error.
_FLOOR = 1e-16


class Chain:
    """The plays of a model without types: `state` (R,), `cells` (N, R) and the `law` M."""

    def __init__(self, model: Model) -> None:
        space = model.space
        self.blocks = blocks = space.blocks
        if blocks.width > _WIDEST or blocks.count * blocks.width**2 > _MOST_ENTRIES:
            raise InputError(
                f"The model is too large for initial=stationary, with {space.size:,} states. "
                + _OTHERWISE
            )
        self.state, action = profiles(space, _OTHERWISE)
        self.cells, plays = space.cells(self.state, action), np.arange(len(self.state))
        self.law = sparse.csr_array(model.moves(self.state, action))
        self.law.eliminate_zeros()
        where = np.tile(plays, len(self.cells)), self.cells.ravel()
        shape = len(plays), space.available.size
        self.choices = sparse.csr_array((np.ones(self.cells.size), where), shape)
        self.origins = sparse.csr_array((np.ones(len(plays)), (self.state, plays)))
        self.arrivals, self.plays = self.law.T, self.choices.T
        self.recurrent = self._find_recurrent()
        self.reference = blocks.split(self.recurrent).argmax(axis=1)
        entries, place = self.law.tocoo(), blocks.join(np.indices(blocks.index.shape)[1])
        row = blocks.label[entries.col] * blocks.width + place[entries.col]
        where = row * blocks.width + place[self.state[entries.row]], entries.row
        self.assemble = sparse.csc_array(
            (entries.data, where), (space.size * blocks.width, len(plays))
        )

    def _find_recurrent(self) -> Array:
        graph = sparse.coo_array(self.origins @ self.law)
        _, label = csgraph.connected_components(graph, connection="strong")
        recurrent = ~np.isin(label, label[graph.row][label[graph.row] != label[graph.col]])
        if len(np.unique(label[recurrent])) > self.blocks.count:
            raise InputError(
                "initial=stationary needs one stationary distribution, but some states never "
                f"reach the others. {_OTHERWISE}"
            )
        return recurrent


def times(matrix: Any, rows: Array) -> Array:
    """A sparse (p, q) times each row: (..., q) to (..., p)."""
    product: Array = (matrix @ rows.reshape(-1, rows.shape[-1]).T).T
    return product.reshape(*rows.shape[:-1], matrix.shape[0])


class Stationary:
    """p* (H, S₀) at ln P (H, N·A·S₀). Directions and weights have the shape (H, m, ·)."""

    def __init__(self, chain: Chain, log_ccp: Array) -> None:
        self._chain, blocks = chain, chain.blocks
        self._chances = np.exp(times(chain.choices, log_ccp))
        shape = len(log_ccp), blocks.count, blocks.width, blocks.width
        self._matrix = np.eye(blocks.width) - times(chain.assemble, self._chances).reshape(shape)
        self._matrix[:, np.arange(blocks.count), chain.reference] += 1
        marks = np.eye(blocks.width)[chain.reference, :, None]
        count_work("factorisations", len(log_ccp))
        try:
            found = blocks.join(np.linalg.solve(self._matrix, marks)[..., 0])
        except np.linalg.LinAlgError:  # play has become so certain that the chain has come apart
            found = np.zeros((len(log_ccp), blocks.size))
        self.shares = np.maximum(found, _FLOOR)
        self._flows = (self._chances * self.shares[:, chain.state])[:, None]

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._matrix)

    def _solve(self, rows: Array, transposed: bool = False) -> Array:
        blocks, inverse = self._chain.blocks, self._inverse
        solved = blocks.split(rows).swapaxes(1, 2) @ (inverse if transposed else inverse.mT)
        return blocks.join(solved.swapaxes(1, 2))

    def _change(self, d_plays: Array) -> Array:
        arrivals = times(self._chain.arrivals, self._flows * d_plays)
        return np.divide(self._solve(arrivals), self.shares[:, None])

    def _on_plays(self, weights: Array) -> Array:
        multipliers = self._solve(weights / self.shares[:, None], transposed=True)
        on_plays: Array = self._flows * times(self._chain.law, multipliers)
        return on_plays

    def scores(self, d_log_ccp: Array) -> Array:
        """d ln p*: (H, m, N·A·S₀) to (H, m, S₀)."""
        return self._change(times(self._chain.choices, d_log_ccp))

    def pull(self, weights: Array) -> Array:
        """The transpose of `scores`."""
        return times(self._chain.plays, self._on_plays(weights))

    def curvature(self, weights: Array, d_log_ccp: Array) -> Array:
        """Minus the Hessian of Σ weights · ln p* on m directions, for weights (H, S₀): (m, m)."""
        d_plays = times(self._chain.choices, d_log_ccp)
        change, bent = self._change(d_plays), self._on_plays(weights[:, None]) * d_plays
        cross = times(self._chain.origins, bent) @ change.mT
        parts = (change * weights[:, None]) @ change.mT - bent @ d_plays.mT - cross - cross.mT
        total: Array = parts.sum(axis=0)
        return total
