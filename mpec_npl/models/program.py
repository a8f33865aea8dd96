"""The constrained likelihood as data, from which each MPEC route builds its own solver.

    maximise  Σ loglik(x; data)   subject to   A x + b + Σ terms(x) = 0

A nonlinear term is one small function, applied to many rows of unknowns. It is differentiated
once, however many states there are. A model writes the constraints. A likelihood then adds the
objective, with any unknowns and constraints of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.symbols import Trace, to_casadi


@dataclass(frozen=True)
class Term:
    """A CasADi function f(unknowns, constants), applied to R rows.

    `inputs` (R, m) are positions in x, `constants` is (R, c), and `outputs` (R, o) are the
    positions that the results are added to. `data` (R, d) are positions in the program's data,
    whose values follow the constants.
    """

    function: Any
    inputs: Array
    constants: Array
    outputs: Array
    data: Array | None = None

    @staticmethod
    def of(
        rule: Callable[[Array, Array], Sequence[Any] | Array],
        inputs: Array,
        constants: Array,
        outputs: Array | None = None,
        data: Array | None = None,
    ) -> "Term":
        """Trace a rule that is written in NumPy. A term of the objective needs no `outputs`."""
        import casadi

        trace = Trace()
        width = constants.shape[1] + (0 if data is None else data.shape[1])
        unknowns, unknown_entries = trace.symbols("x", inputs.shape[1])
        known, known_entries = trace.symbols("c", width)
        result = casadi.cse(to_casadi(np.ravel(rule(unknown_entries, known_entries))))
        if outputs is None:
            outputs = np.zeros((len(inputs), result.numel()), dtype=int)
        function = casadi.Function("term", [unknowns, known], [result])
        return Term(function, inputs, constants, outputs, data)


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

    def copy(self) -> "Blocks":
        """The same blocks, to add others to."""
        other = Blocks()
        for name, axes in self.axes.items():
            other.add(name, *axes)
        return other


@dataclass(frozen=True, eq=False)
class Program:
    """The unknowns x start with θ. `ccp` has the CCPs, flattened from (N, A, S), as its outputs.

    `start(θ, y)` gives the x for unknowns y of the model's `Conditions`. The outputs of the
    `loglik` terms add up to the log-likelihood. `data` names the numbers that change from sample to
    sample while the program, and so its solver, stays. `alike` lists groups of unknowns, each with
    its constraints, that share a unit which may be far from one. `unbounded` says that the
    log-likelihood has no ceiling where the constraints fail.
    """

    variables: Blocks
    constraints: Blocks
    matrix: Any
    offset: Array
    terms: list[Term]
    ccp: Term
    start: Callable[[Array, Array], Array]
    alike: Sequence[tuple[Array, Array]] = ()
    loglik: Sequence[Term] = ()
    data: Blocks = field(default_factory=Blocks)
    unbounded: bool = False
    _prepared: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def prepared(self, key: object, build: Callable[[], Any]) -> Any:
        """One-off set-up, such as a solver, that lives as long as the program."""
        if key not in self._prepared:
            self._prepared[key] = build()
        return self._prepared[key]

    def extended(
        self,
        variables: Blocks,
        constraints: Blocks,
        start: Callable[[Array], Array],
        linear: Iterable[tuple[Any, Any, Any]] = (),
        offsets: Iterable[tuple[Any, Any]] = (),
        terms: Iterable[Term] = (),
    ) -> "Program":
        """The program with more unknowns and constraints.

        Args:
            variables: A copy of `self.variables`, with blocks added.
            constraints: A copy of `self.constraints`, likewise.
            start: The added unknowns, given this program's x.
            linear: (rows, columns, values) to add to A. The three are broadcast together.
            offsets: (rows, values) to add to b.
            terms: More nonlinear terms of the constraints.
        """
        shape = constraints.size, variables.size
        own = sparse.coo_array(self.matrix)
        entries = [np.broadcast_arrays(*part) for part in [(own.row, own.col, own.data), *linear]]
        rows, columns, values = (np.concatenate(p, axis=None) for p in zip(*entries, strict=True))
        offset = np.pad(self.offset, (0, shape[0] - len(self.offset)))
        for where, value in offsets:
            np.add.at(offset, where, value)

        def longer(theta: Array, unknowns: Array) -> Array:
            x = self.start(theta, unknowns)
            return np.append(x, start(x))

        return replace(
            self, variables=variables, constraints=constraints, offset=offset, start=longer,
            matrix=sparse.csr_array((values, (rows, columns)), shape), terms=[*self.terms, *terms],
        )  # fmt: skip

    def units(self, theta: Array, unknowns: Array, scale: Array) -> tuple[Array, Array]:
        """The natural unit of each unknown and of each constraint, given a start and θ's units.

        A group whose constraints tie it to θ takes θ's unit. Any other takes its size near the
        start: at two points, since it may vanish at one.
        """
        others = self.variables.size - len(scale)
        units, row_units = np.append(scale, np.ones(others)), np.ones(self.constraints.size)
        if self.alike:
            tied = abs(self.matrix) @ np.pad(scale, (0, others))
            near = self.start(theta + scale / 10, unknowns + np.cos(np.arange(len(unknowns))))
            sizes = np.fmax(abs(self.start(theta, unknowns)), abs(near))
            for group, rows in self.alike:
                unit = tied[rows].max() or sizes[group].max()
                units[group] = row_units[rows] = unit if 0 < unit < np.inf else 1
        return units, row_units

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
