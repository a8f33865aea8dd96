"""Solves with G_v and with I − Ψ_P by one Krylov method, with no solve in I − βF inside it.

Changes in the value differences u and in the values V move each other. With E = β E[dV(x′) | a],
Δ the differences between actions, and dP = (∂P/∂u) du,

    du = a + Δ D dP + Δ E,    dV = f + P · D dP + P · E.

Given E, du is one small solve in each state. That leaves N·S equations in dV, and each product
with their matrix costs one continuation value, as a product with F does.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed
from mpec_npl.numerics import warm
from mpec_npl.numerics.threads import for_each

if TYPE_CHECKING:
    from mpec_npl.models.game.factored.beliefs import FactoredBeliefs

# States are taken so many at a time, which keeps temporary arrays in the cache.
_STATES = 4096


class Feedback:
    """The system above. `gap` is Δ D, (W, W, S), and `flow` is P · D, (N, W, S); W = N·(A − 1)."""

    def __init__(self, beliefs: "FactoredBeliefs", gap: Array, flow: Array, slope: Array) -> None:
        self._beliefs = beliefs
        players, width, size = flow.shape
        self._pieces = [slice(start, start + _STATES) for start in range(0, size, _STATES)]
        #: du, and the flow that it brings, for a unit of a + Δ E: (W, W, S) and (N, W, S).
        self._within, self._gain = np.empty_like(gap), np.empty_like(flow)

        def eliminate(some: slice) -> None:
            def times_slope(table: Array) -> Array:
                by_rival = table[..., some].reshape(len(table), players, width // players, -1)
                product = np.einsum("pnbs,nbcs->spnc", by_rival, slope[..., some])
                return np.reshape(product, (-1, len(table), width))

            within = np.linalg.inv(np.eye(width) - times_slope(gap))
            self._within[..., some] = within.transpose(1, 2, 0)
            self._gain[..., some] = (times_slope(flow) @ within).transpose(1, 2, 0)

        for_each(eliminate, self._pieces)

    @cached_property
    def _single_gain(self) -> Array:
        return self._gain.astype(np.float32)

    def solve(self, index: Array, flows: Array, tolerance: float) -> tuple[Array, Array]:
        """du and dV, for a (k, N, A − 1, S) and f (k, N, S)."""
        values = self._solve(flows + self._times(self._gain, index), False, tolerance)
        index = index + differences(self._beliefs.continuation(values))
        return self._times(self._within, index).reshape(index.shape), values

    def solve_transposed(self, weights: Array, tolerance: float) -> tuple[Array, Array]:
        """The weights on a and on f that weights on du, (k, N, A − 1, S), come to."""
        index = self._times(self._within.swapaxes(0, 1), weights).reshape(weights.shape)
        first = self._beliefs.continuation_transposed(differences_transposed(index))
        flows = self._solve(first, True, tolerance)
        index += self._times(self._gain.swapaxes(0, 1), flows).reshape(weights.shape)
        return index, flows

    def _solve(self, rows: Array, transposed: bool, tolerance: float) -> Array:
        dynamics, shape = self._beliefs.dynamics, (-1, *rows.shape[1:])
        product = self._backward if transposed else self._forward
        system = warm.System(
            lambda x: product(x.reshape(shape)).reshape(x.shape),
            lambda x: dynamics.precondition(x, transposed),
        )
        purpose = dynamics.law, "feedback", transposed
        found = warm.solve(system, rows.reshape(len(rows), 1, -1), tolerance, purpose)
        return found.reshape(shape)

    def _forward(self, values: Array) -> Array:
        later, ccp = self._beliefs.continuation(values), self._beliefs.expectations.ccp(values)
        gain = self._gain if values.dtype == float else self._single_gain
        result = np.empty_like(values)

        def combine(some: slice) -> None:
            part = later[..., some]
            index = differences(part).reshape(len(part), gain.shape[1], -1)
            result[..., some] = np.einsum("nms,kms->kns", gain[..., some], index)
            result[..., some] += np.einsum("knas,nas->kns", part, ccp[..., some])

        for_each(combine, self._pieces)
        return result

    def _backward(self, weights: Array) -> Array:
        gain = self._gain if weights.dtype == float else self._single_gain
        index = self._times(gain.swapaxes(0, 1), weights)
        later = differences_transposed(index.reshape(*weights.shape[:2], -1, weights.shape[2]))
        later += self._beliefs.expectations.ccp(weights) * weights[:, :, None]
        return self._beliefs.continuation_transposed(later)

    def _times(self, blocks: Array, rows: Array) -> Array:
        """A matrix for each state times vectors: (p, q, S) and (k, ..., S) to (k, p, S)."""
        rows = rows.reshape(len(rows), *blocks.shape[1:])
        result = np.empty((len(rows), len(blocks), rows.shape[2]), rows.dtype)

        def multiply(some: slice) -> None:
            np.einsum("pqs,kqs->kps", blocks[..., some], rows[..., some], out=result[..., some])

        for_each(multiply, self._pieces)
        return result
