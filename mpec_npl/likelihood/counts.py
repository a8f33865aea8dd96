"""The likelihood of independent choices: ℓ = Σ counts · ln P."""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.likelihood.base import Contributions, Likelihood
from mpec_npl.likelihood.program import counts_program
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.program import Program
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.ascent import Expansion


class Counts(Likelihood):
    """An observation is an action that a player could take in a state that occurs.

    The cost does not grow with the sample, whose rows serve `by_market` alone. A population has
    expected `counts` and no rows.
    """

    def __init__(self, space: ChoiceSpace, counts: Array, sample: Sample | None = None) -> None:
        self.counts, self._sample = counts, sample
        visits = counts.sum(axis=1, keepdims=True) * space.available
        #: The observations' positions in a flattened table, and how often their states occur.
        self.cells = np.flatnonzero(visits)
        self.visits, self.observed = visits.take(self.cells), counts.take(self.cells)

    def at(self, theta: Array, log_ccp: Array) -> Contributions:
        return _CountContributions(self, len(theta), log_ccp)

    def expand(self, response: Response, theta: Array) -> Expansion:
        return response.likelihood(theta, self.counts)

    def program(self, model: Model) -> Program:
        return counts_program(model)

    @property
    def data(self) -> Array:
        return self.counts.ravel()

    def table(self, rows: Array) -> Array:
        """Numbers by observation in their places: (..., n) to (..., N, A, S)."""
        table = np.zeros((*rows.shape[:-1], self.counts.size))
        table[..., self.cells] = rows
        return table.reshape(*rows.shape[:-1], *self.counts.shape)

    def by_market(self, rows: Array) -> Array:
        sample = self._sample
        assert sample is not None
        cells = sample.cells
        by_row = (self.table(row).take(cells).sum(axis=0) for row in rows)
        return np.array([np.bincount(sample.market, row) for row in by_row])


class _CountContributions(Contributions):
    def __init__(self, likelihood: Counts, parameters: int, log_ccp: Array) -> None:
        self._likelihood, self._parameters = likelihood, parameters
        self._logs = log_ccp.take(likelihood.cells)
        self.observed = likelihood.observed
        self.value = float(self.observed @ self._logs)

    @cached_property
    def expected(self) -> Array:
        expected: Array = self._likelihood.visits * np.exp(self._logs)
        return expected

    @cached_property
    def weights(self) -> Array:
        return self._likelihood.counts

    def scores(self, d_theta: Array, d_log_ccp: Array) -> Array:
        return d_log_ccp.reshape(len(d_log_ccp), -1).take(self._likelihood.cells, axis=1)

    def variance(self, effects: Array) -> float:
        # The choices in one row are independent given its state, but they share that state.
        sums = self._likelihood.table(self.observed * effects).sum(axis=1)
        rows = self._likelihood.counts.sum(axis=1).max(axis=0)
        shared = (sums.sum(axis=0) ** 2 - (sums**2).sum(axis=0)) / np.maximum(rows, 1e-300)
        return super().variance(effects) + float(shared.sum())

    def pull(self, weights: Array) -> tuple[Array, Array]:
        return np.zeros((*weights.shape[:-1], self._parameters)), self._likelihood.table(weights)
