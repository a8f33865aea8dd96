"""A game's law of motion: a lottery for each state variable, or one sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.authored import as_array, call
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.space import locate
from mpec_npl.models.symbols import find_symbol

#: Pairs (probability, next value) that broadcast over states and actions.
Lottery = list[tuple[Array, Array]]


@dataclass(frozen=True)
class LawMatrix:
    """Pr(x′ | group, profile), sparse (G·J, S). A group is a value of `depth` axes.

    The period, if there is one, is left as it is.
    """

    matrix: Any
    depth: int

    def spread(self, groups: int, axes: Axes) -> Any:
        """The matrix for finer groups."""
        rows = np.arange(self.matrix.shape[0]).reshape(-1, axes.profiles)
        return self.matrix[rows.repeat(groups // len(rows), axis=0).ravel()]


def read_law(
    transition: Any, exogenous: Mapping[str, Any], axes: Axes, theta: Any = None
) -> dict[str, Lottery] | LawMatrix:
    """What the author gave: each variable's lottery, unless that was matrices.

    It is checked unless the transition reads `theta`, whose symbols the probabilities then hold.
    """
    if transition is not None and not callable(transition):
        if exogenous:
            raise InputError("Transition matrices cover the whole state; leave out `exogenous`.")
        return _from_matrices(transition, axes)
    signature = "transition(x, a)" if theta is None else "transition(theta, x, a)"
    arguments = [axes.x, axes.a] if theta is None else [theta, axes.x, axes.a]
    rules = {} if transition is None else call(signature, transition, *arguments)
    if not isinstance(rules, Mapping):
        raise InputError(f"{signature} must return a dict: each variable's next value.")
    grids = axes.moving
    for name in [*rules, *exogenous]:
        if name not in grids and name in axes.x:
            how = "rises by one" if name in axes.space.states else "is a covariate, and never moves"
            raise InputError(f"{name} {how}. Leave it out of `transition` and `exogenous`.")
        if name not in grids:
            raise unknown("state variable", name, grids)
    lotteries = {name: _lottery(name, rules, exogenous, axes) for name in grids}
    if not theta:
        check_lotteries(lotteries, axes)
    return lotteries


def check_lotteries(lotteries: Mapping[str, Lottery], axes: Axes) -> None:
    """Refuse probabilities that are negative, or that do not sum to one on the grid."""
    for name, lottery in lotteries.items():
        totals = sum(chance * locate(value, axes.moving[name])[1] for chance, value in lottery)
        _check(np.asarray(totals), any((chance < 0).any() for chance, _ in lottery), axes)


def filled(
    lotteries: dict[str, Lottery], names: Sequence[str], values: Array
) -> dict[str, Lottery]:
    """The lotteries, with `values` in place of the labels that those of `names` hold."""
    return lotteries | {
        name: [(values[labels], value) for labels, value in lotteries[name]] for name in names
    }


def _check(totals: Array, negative: bool, axes: Axes) -> None:
    wrong = ~(np.abs(totals - 1) < 1e-8)
    if wrong.any():
        wrong &= axes.feasible(wrong.shape)
    if wrong.any() or negative:
        where = ""
        if wrong.any():
            where = f" From {axes.describe(wrong)} they sum to {totals[wrong][0]:g}."
        raise InputError(
            "Transition probabilities must be non-negative and sum to one over next states that "
            f"are on the grid.{where}"
        )


def permanent(law: dict[str, Lottery] | LawMatrix, axes: Axes) -> list[str]:
    """The state variables that never move."""
    if isinstance(law, LawMatrix):
        rows, columns = law.matrix.nonzero()
        values = axes.space.columns
        now = rows // axes.profiles
        return [k for k in axes.moving if np.array_equal(values[k][now], values[k][columns])]

    def stays(name: str, chance: Array, value: Array) -> bool:
        grid = axes.moving[name]
        index, on_grid = locate(value, grid)
        return not np.any((chance != 0) & on_grid & (grid[index] != axes.x[name]))

    return [name for name, lottery in law.items() if all(stays(name, *pair) for pair in lottery)]


def _from_matrices(matrices: Sequence[Any], axes: Axes) -> LawMatrix:
    size = axes.inner_size
    listed = isinstance(matrices, Sequence) or getattr(matrices, "ndim", 0) == 3
    matrices = [
        m if sparse.issparse(m) else as_array(m, "transition") for m in (matrices if listed else ())
    ]
    if [m.shape for m in matrices] != [(size, size)] * axes.profiles:
        raise InputError(
            f"transition must be a function, or hold {axes.profiles} matrices of shape "
            f"{(size, size)}: one for each action profile, the last player's action moving fastest."
        )
    stacked = sparse.vstack([sparse.csr_array(m, dtype=float) for m in matrices], format="csr")
    order = np.arange(size * axes.profiles).reshape(axes.profiles, size).T.ravel()
    copies = sparse.eye_array(axes.space.size // size)
    matrix = sparse.csr_array(sparse.kron(copies, sparse.csr_array(stacked)[order], format="csr"))
    _check(matrix.sum(axis=1).reshape(axes.shape), bool((matrix.data < 0).any()), axes)
    return LawMatrix(matrix, axes.variables)


def law_depth(law: Mapping[str, Lottery] | LawMatrix, axes: Axes) -> int:
    """How many leading axes cover all that the next state depends on."""
    if isinstance(law, LawMatrix):
        return law.depth
    parts = [part for lottery in law.values() for outcome in lottery for part in outcome]
    return max([axes.fixed, *map(axes.depth, parts)])


def multiply_out(lotteries: Mapping[str, Lottery], axes: Axes) -> LawMatrix:
    """The law of the whole state."""
    depth = law_depth(lotteries, axes)
    rows, target, weight, _ = entries(lotteries, axes, depth)
    shape = axes.groups(depth) * axes.profiles, axes.space.size
    return LawMatrix(sparse.csr_array((weight, (rows, target)), shape=shape), depth)


def entries(
    lotteries: Mapping[str, Lottery], axes: Axes, depth: int, labelled: Sequence[str] = ()
) -> tuple[Array, Array, Array, Array]:
    """The row, next state and probability of each joint outcome, for groups of `depth` axes.

    Variables move independently, given state and actions. The probabilities of the `labelled` ones
    are labels, which come last, (variables, outcomes), instead of being multiplied in.
    """
    count = axes.groups(depth) * axes.profiles
    rows, weight, labels = np.arange(count), np.ones(count), np.empty((0, count), dtype=int)
    target = rows // (count // axes.groups(axes.fixed))
    for name, grid in axes.moving.items():
        outcomes = []
        for probability, value in lotteries[name]:
            index, on_grid = (axes.by_group(z, depth).ravel()[rows] for z in locate(value, grid))
            chance = axes.by_group(probability, depth).ravel()[rows]
            kept = np.flatnonzero(on_grid & (chance != 0))
            own = weight[kept] * chance[kept], labels[:, kept]
            if name in labelled:
                own = weight[kept], np.vstack([labels[:, kept], chance[kept]])
            outcomes.append((rows[kept], target[kept] * len(grid) + index[kept], *own))
        rows, target, weight, labels = (np.hstack(part) for part in zip(*outcomes, strict=True))
    return rows, target, weight, labels


def _lottery(
    name: str, rules: Mapping[str, Any], exogenous: Mapping[str, Any], axes: Axes
) -> Lottery:
    if (name in rules) == (name in exogenous):
        raise InputError(f"Say how {name} moves in one of `transition` and `exogenous`.")
    grid, what = axes.space.states[name], f"The transition of {name}"
    if name in exogenous:
        given = exogenous[name]
        matrix = as_array(given.toarray() if sparse.issparse(given) else given, what)
        if matrix.shape != (len(grid), len(grid)):
            raise InputError(
                f"{name} takes {len(grid)} values, so its transition matrix must be "
                f"{len(grid)} by {len(grid)}, not of shape {matrix.shape}."
            )
        columns = matrix.T[:, locate(axes.x[name], grid)[0]]
        outcomes = list(zip(columns, grid, strict=True))
    else:
        outcomes = rules[name] if isinstance(rules[name], list | tuple) else [(1.0, rules[name])]
        if not outcomes or not all(isinstance(o, tuple | list) and len(o) == 2 for o in outcomes):
            raise InputError(f"{what} must be a next value, or a list of (probability, value).")
    if any(find_symbol(as_array(value, what, None)) is not None for _, value in outcomes):
        raise InputError(
            f"{what} has a parameter in a next value. Only probabilities may have one."
        )
    traced = any(find_symbol(as_array(chance, what, None)) is not None for chance, _ in outcomes)
    kind = object if traced else float
    return [(axes.fit(chance, what, kind), axes.fit(value, what)) for chance, value in outcomes]
