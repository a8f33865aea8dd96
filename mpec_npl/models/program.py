"""The constrained likelihood as data, from which each MPEC route builds its own solver.

    minimise  Σ objective(x; counts)   subject to   A x + b + Σ terms(x) = 0

A nonlinear term is one small function, applied to many rows of unknowns. It is differentiated
once, however many states there are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.symbols import Trace, to_casadi


@dataclass(frozen=True)
class Term:
    """A CasADi function f(unknowns, constants), applied to R rows.

    `inputs` (R, m) are positions in x, `constants` is (R, c), and `outputs` (R, o) are the
    positions that the results are added to.
    """

    function: Any
    inputs: Array
    constants: Array
    outputs: Array

    @staticmethod
    def of(
        rule: Callable[[Array, Array], Sequence[Any] | Array],
        inputs: Array,
        constants: Array,
        outputs: Array,
    ) -> "Term":
        """Trace a rule that is written in NumPy."""
        import casadi

        trace = Trace()
        unknowns, unknown_entries = trace.symbols("x", inputs.shape[1])
        known, known_entries = trace.symbols("c", constants.shape[1])
        result = casadi.cse(to_casadi(np.ravel(rule(unknown_entries, known_entries))))
        return Term(
            casadi.Function("term", [unknowns, known], [result]), inputs, constants, outputs
        )


class Blocks(dict[str, Array]):
    """Named, indexed blocks of one long vector. Each holds its entries' positions."""

    def __init__(self) -> None:
        self.size = 0
        #: How each block's axes are numbered.
        self.axes: dict[str, list[range]] = {}

    def add(self, name: str, *axes: int | range) -> Array:
        """Append a block. An axis is its length, or a range if it does not count from zero."""
        self.axes[name] = [axis if isinstance(axis, range) else range(axis) for axis in axes]
        shape = [len(axis) for axis in self.axes[name]]
        self[name] = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.size += self[name].size
        return self[name]


@dataclass(frozen=True)
class Program:
    """The unknowns x start with θ. `ccp` has the CCPs, flattened from (N, A, S), as its outputs.

    `start(θ, y)` gives the x for unknowns y of the model's `Conditions`.
    """

    variables: Blocks
    constraints: Blocks
    matrix: Any
    offset: Array
    terms: list[Term]
    ccp: Term
    start: Callable[[Array, Array], Array]

    def probabilities(self, x: Array, shape: tuple[int, ...]) -> Array:
        """The CCPs at x, (N, A, S)."""
        term = self.ccp
        rows = term.function.map(len(term.inputs))(x[term.inputs].T, term.constants.T)
        table = np.empty(shape)
        table.flat[term.outputs] = rows.full().T
        return table


def by_choice(block: Array) -> Array:
    """One row for each player and state: (N, B, S) to (N·S, B)."""
    players, width, size = block.shape
    return block.transpose(0, 2, 1).reshape(players * size, width)
