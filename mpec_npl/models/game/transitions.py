"""A game's law of motion, as one sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.game.mesh import Mesh
from mpec_npl.models.space import locate

Lottery = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Law:
    """Pr(x′ | context, action profile), sparse (G·J, S). A context is the first `depth` variables."""

    matrix: Any
    depth: int

    def deepened(self, depth: int, mesh: Mesh) -> Any:
        """The matrix for finer contexts."""
        rows = np.arange(self.matrix.shape[0]).reshape(-1, mesh.profiles)
        return self.matrix[rows.repeat(mesh.contexts(depth) // len(rows), axis=0).ravel()]


def next_states(transition: Any, exogenous: Mapping[str, Any], mesh: Mesh) -> Law:
    """Combine what the author gave. Variables move independently, given state and actions."""
    if transition is None or callable(transition):
        law = _from_rules(transition(mesh.x, mesh.a) if transition else {}, exogenous, mesh)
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


def _from_matrices(matrices: Sequence[Any], mesh: Mesh) -> Law:
    size = mesh.space.size
    if len(matrices) != mesh.profiles or any(np.shape(m) != (size, size) for m in matrices):
        raise InputError(
            f"transition must hold {mesh.profiles} matrices of shape {(size, size)}, one for each "
            "action profile, with the last player's action moving fastest."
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
    grid = mesh.space.states[name]
    if name in exogenous:
        matrix = np.asarray(exogenous[name], dtype=float)
        if matrix.shape != (len(grid), len(grid)):
            raise InputError(
                f"{name} takes {len(grid)} values, so its transition matrix must be "
                f"{len(grid)} by {len(grid)}, not of shape {matrix.shape}."
            )
        columns = (column.reshape(mesh.x[name].shape) for column in matrix.T)
        outcomes = list(zip(columns, grid, strict=True))
    else:
        outcomes = rules[name] if isinstance(rules[name], list) else [(1.0, rules[name])]
    what = f"The transition of {name}"
    return [(mesh.fit(chance, what), mesh.fit(value, what)) for chance, value in outcomes]
