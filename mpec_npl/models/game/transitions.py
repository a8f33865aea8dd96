"""A game's law of motion, as one sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.authored import as_array, call
from mpec_npl.models.game.mesh import Mesh
from mpec_npl.models.space import locate

Lottery = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Law:
    """Pr(x′ | context, action profile), sparse (G·J, S). A context is `depth` variables."""

    matrix: Any
    depth: int

    def deepened(self, depth: int, mesh: Mesh) -> Any:
        """The matrix for finer contexts."""
        rows = np.arange(self.matrix.shape[0]).reshape(-1, mesh.profiles)
        return self.matrix[rows.repeat(mesh.contexts(depth) // len(rows), axis=0).ravel()]


def next_states(transition: Any, exogenous: Mapping[str, Any], mesh: Mesh) -> Law:
    """Combine what the author gave. Variables move independently, given state and actions."""
    if transition is None:
        law = _from_rules({}, exogenous, mesh)
    elif callable(transition):
        rules = call("transition(x, a)", transition, mesh.x, mesh.a)
        if not isinstance(rules, Mapping):
            raise InputError("transition(x, a) must return a dict: each variable's next value.")
        law = _from_rules(rules, exogenous, mesh)
    elif exogenous:
        raise InputError("Transition matrices cover the whole state; leave out `exogenous`.")
    else:
        law = _from_matrices(transition, mesh)
    totals = law.matrix.sum(axis=1)
    wrong = mesh.feasible(law.depth).ravel() & ~(np.abs(totals - 1) < 1e-8)
    if wrong.any() or (law.matrix.data < 0).any():
        row = int(wrong.argmax())
        state = row // mesh.profiles * (mesh.space.size // mesh.contexts(law.depth))
        where = f" From {mesh.space.describe(state)} they sum to {totals[row]:g}." * int(
            wrong.any()
        )
        raise InputError(
            "Transition probabilities must be non-negative and sum to one over next states that "
            f"are on the grid.{where}"
        )
    return law


def closed_classes(law: Any, contexts: int) -> int:
    """How many sets of contexts are never left. With two, the long run depends on the start."""
    rows, size = law.shape
    start, end = law.nonzero()
    start, end = start // (rows // contexts), end // (size // contexts)
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(contexts, contexts))
    count, label = csgraph.connected_components(graph, connection="strong")
    return int(count) - len(np.unique(label[start][label[start] != label[end]]))


def _from_matrices(matrices: Sequence[Any], mesh: Mesh) -> Law:
    size = mesh.space.size
    listed = isinstance(matrices, Sequence) or getattr(matrices, "ndim", 0) == 3
    matrices = [
        m if sparse.issparse(m) else as_array(m, "transition") for m in (matrices if listed else ())
    ]
    if [m.shape for m in matrices] != [(size, size)] * mesh.profiles:
        raise InputError(
            f"transition must be a function, or hold {mesh.profiles} matrices of shape "
            f"{(size, size)}: one for each action profile, the last player's action moving fastest."
        )
    stacked = sparse.vstack([sparse.csr_array(m, dtype=float) for m in matrices], format="csr")
    order = np.arange(size * mesh.profiles).reshape(mesh.profiles, size).T.ravel()
    return Law(sparse.csr_array(stacked)[order], mesh.variables)


def _from_rules(rules: Mapping[str, Any], exogenous: Mapping[str, Any], mesh: Mesh) -> Law:
    grids = mesh.space.states
    for name in [*rules, *exogenous]:
        if name not in grids:
            raise unknown("state variable", name, grids)
    lotteries = [_lottery(name, rules, exogenous, mesh) for name in grids]
    parts = [part for lottery in lotteries for outcome in lottery for part in outcome]
    depth = max(map(mesh.depth, parts), default=0)
    count = mesh.contexts(depth) * mesh.profiles
    rows, target, weight = np.arange(count), np.zeros(count, dtype=int), np.ones(count)
    for grid, lottery in zip(grids.values(), lotteries, strict=True):
        outcomes = []
        for probability, value in lottery:
            index, on_grid = locate(mesh.by_context(value, depth).ravel()[rows], grid)
            chance = weight * on_grid * mesh.by_context(probability, depth).ravel()[rows]
            kept = chance != 0
            outcomes.append((rows[kept], (target * len(grid) + index)[kept], chance[kept]))
        rows, target, weight = (np.concatenate(column) for column in zip(*outcomes, strict=True))
    return Law(sparse.csr_array((weight, (rows, target)), shape=(count, mesh.space.size)), depth)


def _lottery(
    name: str, rules: Mapping[str, Any], exogenous: Mapping[str, Any], mesh: Mesh
) -> Lottery:
    if (name in rules) == (name in exogenous):
        raise InputError(f"Say how {name} moves in one of `transition` and `exogenous`.")
    grid, what = mesh.space.states[name], f"The transition of {name}"
    if name in exogenous:
        given = exogenous[name]
        matrix = as_array(given.toarray() if sparse.issparse(given) else given, what)
        if matrix.shape != (len(grid), len(grid)):
            raise InputError(
                f"{name} takes {len(grid)} values, so its transition matrix must be "
                f"{len(grid)} by {len(grid)}, not of shape {matrix.shape}."
            )
        columns = (column.reshape(mesh.x[name].shape) for column in matrix.T)
        outcomes = list(zip(columns, grid, strict=True))
    else:
        outcomes = rules[name] if isinstance(rules[name], list | tuple) else [(1.0, rules[name])]
        if not outcomes or not all(isinstance(o, tuple | list) and len(o) == 2 for o in outcomes):
            raise InputError(f"{what} must be a next value, or a list of (probability, value).")
    return [(mesh.fit(chance, what), mesh.fit(value, what)) for chance, value in outcomes]
