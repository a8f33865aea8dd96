"""How a sample's markets came to their states, and what a law of motion makes of that."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.symbols import evaluate


class Arrivals(NamedTuple):
    """For n rows of data: the `state`, the state a period `before`, and the `action` (N, n) then.

    `before` is −1 where that period is not seen in full. `columns` holds the rows' data by name,
    and `earlier` those of a period before, which are NaN where it is not seen at all.
    """

    state: Array
    before: Array
    action: Array
    columns: Mapping[str, Array]
    earlier: Mapping[str, Array]


class Traced:
    """A function from θ to C numbers, with its exact derivatives."""

    def __init__(self, theta: Any, entries: Any) -> None:
        import casadi

        first = casadi.jacobian(entries, theta)
        self.function = casadi.Function("p", [theta], [entries])
        self._first = casadi.Function("dp", [theta], [first])
        self._second = casadi.Function("d2p", [theta], [casadi.jacobian(casadi.vec(first), theta)])

    def values(self, theta: Array) -> Array:
        """The numbers, (C,)."""
        return evaluate(self.function, theta)[0].ravel()

    def slopes(self, theta: Array) -> Array:
        """Their first derivatives, (K, C)."""
        return evaluate(self._first, theta)[0].T

    def curvatures(self, theta: Array) -> Array:
        """Their second derivatives, (K, K, C)."""
        return np.reshape(evaluate(self._second, theta)[0].T, (len(theta), len(theta), -1))


class Outcomes(NamedTuple):
    """The m distinct moves in n rows whose probability depends on θ.

    That probability is `matrix` (m, C) times `chances`. `rows` (m, n) marks the rows that made
    each move. Both are sparse.
    """

    chances: Traced
    matrix: Any
    rows: Any


class Counted(NamedTuple):
    """D transition probabilities p of these `variables`, taken to be frequencies among n rows.

    p̂ − p is the sum of the rows of `influence`, a sparse (n, D). `tangent(θ, P)` gives the D rows
    of Ψ_p′, (L,) each.
    """

    variables: tuple[str, ...]
    influence: Any
    tangent: Callable[[Array, Array], Iterator[Array]]
