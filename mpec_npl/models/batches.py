"""A model of many blocks, worked on one batch of consecutive blocks at a time.

No batch affects another, so Ψ, G and their derivatives are those of the batches side by side, and
likelihoods are sums. Working arrays and Krylov bases then have the size of one batch: they stay in
the cache, and the time for each block does not grow with their number.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.interface import Conditions, Response
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.ascent import Expansion
from mpec_npl.numerics.block_jacobian import StackedJacobian
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.resources import check_time

Part = TypeVar("Part")

#: A batch has about this many choice probabilities, or else one block.
BATCH = 24_000


class Batches:
    """The states of a space, as `slices` that each hold whole blocks."""

    def __init__(self, space: ChoiceSpace) -> None:
        blocks = space.blocks
        count = min(blocks.count, space.available.size // BATCH) if blocks.contiguous else 1
        edges = np.linspace(0, blocks.count, max(count, 1) + 1).astype(int) * blocks.width
        self.space, self.slices = space, [slice(*pair) for pair in pairwise(edges.tolist())]

    def __len__(self) -> int:
        return len(self.slices)

    def each(self, parts: Iterable[Part], table: Array) -> Iterator[tuple[Part, Array]]:
        """Each batch's part, with a copy of its states in a table (..., S)."""
        for part, states in zip(parts, self.slices, strict=True):
            check_time()
            yield part, table[..., states].copy()

    def each_flat(self, parts: Iterable[Part], rows: Array) -> Iterator[tuple[Part, Array]]:
        """The same for rows that are flattened tables, (..., r·S)."""
        leading = rows.shape[:-1]
        for part, own in self.each(parts, rows.reshape(*leading, -1, self.space.size)):
            yield part, own.reshape(*leading, -1)

    def join(self, tables: Iterable[Array]) -> Array:
        """The batches' tables as one, (..., S). Only one of them is held at a time."""
        whole = np.empty(0)
        for table, states in zip(tables, self.slices, strict=True):
            if not states.start:
                whole = np.empty((*table.shape[:-1], self.space.size))
            whole[..., states] = table
        return whole

    def join_flat(self, rows: Iterable[Array]) -> Array:
        """The inverse of `each_flat`."""
        pairs = zip(rows, self.slices, strict=True)
        whole = self.join(own.reshape(*own.shape[:-1], -1, at.stop - at.start) for own, at in pairs)
        return whole.reshape(*whole.shape[:-2], -1)

    @cached_property
    def free(self) -> list[Array]:
        """Where each batch's free coordinates lie among all."""
        space = self.space
        numbers = np.zeros(space.shape, dtype=np.intp)
        numbers[space.free] = np.arange(space.dimension)
        return [numbers[..., states][space.free[..., states]] for states in self.slices]


class BatchedResponse(Response):
    """Ψ(·, P), from a function for each batch that gives its own."""

    def __init__(
        self, batches: Batches, parts: Sequence[Callable[[Array], Response]], ccp: Array
    ) -> None:
        self._batches = batches
        self._parts = [respond(own) for respond, own in batches.each(parts, ccp)]

    def ccp(self, theta: Array) -> Array:
        return self._batches.join(part.ccp(theta) for part in self._parts)

    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        pairs = self._batches.each(self._parts, counts)
        terms = zip(*(part.likelihood(theta, own) for part, own in pairs), strict=True)
        value, gradient, curvature = (np.sum(term, axis=0) for term in terms)
        return Expansion(float(value), gradient, curvature)

    def tangent(self, theta: Array) -> Array:
        tangent = np.empty((len(theta), self._batches.space.dimension))
        for part, own in zip(self._parts, self._batches.free, strict=True):
            tangent[:, own] = part.tangent(theta)
        return tangent

    def jacobian(self, theta: Array) -> Jacobian:
        return StackedJacobian([part.jacobian(theta) for part in self._parts], self._batches.free)

    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        return self._batches.join_flat(own.unknowns(theta, updated=updated) for own in self._parts)


class BatchedConditions(Conditions):
    """G(θ, y), from a function for each batch that gives its own. y reshapes to (…, S)."""

    def __init__(
        self,
        batches: Batches,
        parts: Sequence[Callable[[Array, Array], Conditions]],
        theta: Array,
        unknowns: Array,
    ) -> None:
        self.theta, self.unknowns, self._batches = theta, unknowns, batches
        self._parts = [at(theta, own) for at, own in batches.each_flat(parts, unknowns)]
        self.residual = batches.join_flat(part.residual for part in self._parts)
        self.ccp = batches.join(part.ccp for part in self._parts)
        self.log_ccp = batches.join(part.log_ccp for part in self._parts)

    def tangent(self) -> Array:
        return self._batches.join_flat(part.tangent() for part in self._parts)

    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        pairs = self._batches.each_flat(self._parts, rows)
        # Newton's method leaves nothing to solve in the batches that it has finished.
        solved = (part.solve(own, tolerance) if own.any() else own for part, own in pairs)
        return self._batches.join_flat(solved)

    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        pairs = self._batches.each(self._parts, weights)
        return self._batches.join_flat(part.multipliers(own, tolerance) for part, own in pairs)

    def scores(self, changes: Array) -> Array:
        pairs = self._batches.each_flat(self._parts, changes)
        return self._batches.join(part.scores(own) for part, own in pairs)

    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        batches, total = self._batches, np.zeros((len(d_y), len(d_y)))
        for (part, own_counts), (_, own_multipliers), (_, changes) in zip(
            batches.each(self._parts, counts),
            batches.each_flat(self._parts, multipliers),
            batches.each_flat(self._parts, d_y),
            strict=True,
        ):
            total += part.curvature(own_counts, own_multipliers, d_theta, changes)
        return total
