"""A discounted law of motion M(θ) = β(θ) · Pr(x′ | x, a; θ) that depends on the parameters.

Expectations are linear in M. So each derivative of M is a `Dynamics` in its own right, whose
continuation values are the derivatives of the true ones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.arrivals import Traced
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.observed import Observer
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.game.transitions import entries


class ParametricLaw:
    """The probabilities of `tables` as Σ_c d_c(θ) M_c, with d the `coefficients`.

    Entry e of the matrices M_c is `weights[e]`, at `rows[e]` and `columns[e]` of M_`labels[e]`.
    """

    def __init__(self, tables: Tables, observer: Observer) -> None:
        import casadi

        self._tables, axes, chances = tables, observer.axes, observer.chances
        assert chances is not None
        depth = next(d for d in range(axes.variables, -1, -1) if axes.groups(d) == tables.groups)
        self.rows, self.columns, self.weights, labels = entries(
            observer.lotteries, axes, depth, observer.estimated
        )
        products, inverse = np.unique(labels, axis=1, return_inverse=True)
        self.labels = inverse.ravel()
        theta = casadi.SX.sym("theta", chances.function.numel_in())
        own = chances.function(theta)
        product = casadi.SX.ones(products.shape[1])
        for factor in products:
            product = product * casadi.vec(own[factor.tolist()])
        self.coefficients = Traced(theta, product)

    def tables(self, coefficients: Array) -> Tables:
        """The tables with Σ_c coefficients[c] M_c for their probabilities."""
        tables = self._tables
        data = self.weights * coefficients[self.labels]
        shape = tables.groups * tables.profiles, tables.space.size
        steps: Any = sparse.csr_array((data, (self.rows, self.columns)), shape=shape)
        return tables.moving(tables.law.like(steps))


class Motion:
    """The dynamics at each θ. `beta` is the place of β in θ, if it has one."""

    def __init__(self, dynamics: Dynamics, beta: int | None, law: ParametricLaw | None) -> None:
        self.beta, self.law, self._dynamics = beta, law, dynamics

    def at(self, theta: Array) -> Dynamics:
        """M(θ)."""
        return self._undiscounted(theta).discounted(self._factor(theta))

    def slopes(self, theta: Array) -> Iterator[tuple[int, Dynamics]]:
        """Each k for which ∂M / ∂θ_k is not zero, and that derivative."""
        if self.beta is not None:
            yield self.beta, self._undiscounted(theta).discounted(1.0)
        for k, slope in self._law_slopes(theta):
            yield k, slope.discounted(self._factor(theta))

    def curvatures(self, theta: Array) -> Iterator[tuple[int, int, Dynamics]]:
        """Each pair (k, l), in one order, for which ∂²M / ∂θ_k ∂θ_l is not zero, and that."""
        if self.law is None:
            return
        if self.beta is not None:
            for k, slope in self._law_slopes(theta):
                yield k, self.beta, slope.discounted(1.0)
        second = self.law.coefficients.curvatures(theta)
        for k, other in np.argwhere(np.triu(second.any(axis=-1))).tolist():
            yield k, other, self.law.tables(second[k, other]).discounted(self._factor(theta))

    def _factor(self, theta: Array) -> float:
        return self._dynamics.beta if self.beta is None else float(theta[self.beta])

    def _undiscounted(self, theta: Array) -> Dynamics:
        law = self.law
        return self._dynamics if law is None else law.tables(law.coefficients.values(theta))

    def _law_slopes(self, theta: Array) -> Iterator[tuple[int, Dynamics]]:
        if self.law is not None:
            for k, slope in enumerate(self.law.coefficients.slopes(theta)):
                if slope.any():
                    yield k, self.law.tables(slope)
