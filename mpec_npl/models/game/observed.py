"""The moves in a sample, as draws from each state variable's lottery."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.arrivals import Arrivals, Outcomes, Traced
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.transitions import Lottery, filled
from mpec_npl.models.space import locate

MOST_COUNTED = 5000


def check_columns(columns: Any, law: object) -> Mapping[str, str]:
    """A game's `outcomes`. Each needs probabilities that are the same wherever it is drawn."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not all(isinstance(c, str) for c in columns.values()):
        raise InputError('outcomes must name a column for each variable, as in {"wear": "step"}.')
    for name in columns:
        if not isinstance(law, dict) or name not in law:
            raise InputError(f"outcomes names {name!r}, which has no list of outcomes of its own.")
        if any(chance.size > 1 for chance, _ in law[name]):
            raise InputError(
                f"The probabilities of {name} vary with the state or the actions, so a column of "
                "its outcomes cannot be used. Leave it out of `outcomes`."
            )
    return columns


@dataclass(frozen=True)
class _Draws:
    """What n rows show of one lottery with J outcomes, as m distinct cases.

    `rows` are those that show anything, and `case` is the case of each. A case has the flat `cell`
    of the probabilities' shape that it was drawn in, and the outcomes that `fit` it, (m, J).
    `plain` says that no two outcomes could have been confused there.
    """

    rows: Array
    case: Array
    cell: Array
    fit: Array
    plain: Array


@dataclass(frozen=True)
class Observer:
    """Reads moves in terms of `lotteries`. Those of the `estimated` variables hold labels.

    `chances` gives each label's probability. `columns` names, for some variables, the data's column
    that says which outcome was drawn.
    """

    axes: Axes
    lotteries: dict[str, Lottery]
    columns: Mapping[str, str]
    estimated: tuple[str, ...] = ()
    chances: Traced | None = None

    @property
    def all_estimated(self) -> bool:
        """Whether some variables move at random, and θ gives the probabilities of them all."""
        known = (own for name, own in self.lotteries.items() if name not in self.estimated)
        return bool(self.estimated) and all(len(lottery) == 1 for lottery in known)

    def at(self, theta: Array) -> dict[str, Lottery]:
        """The lotteries at θ."""
        values = self.chances.values(theta) if self.chances else np.empty(0)
        return filled(self.lotteries, self.estimated, values)

    def outcomes(self, arrivals: Arrivals) -> Outcomes:
        """The moves of the estimated variables."""
        matrices, rows, chances = [], [], self.chances
        assert chances is not None
        for name in self.estimated:
            draws, labels = self._draws(name, arrivals), self._table(name)[0]
            case, outcome = np.nonzero(draws.fit & (labels[draws.cell] != 0))
            where = case, labels[draws.cell[case], outcome]
            shape = len(draws.fit), chances.function.numel_out()
            matrices.append(sparse.csr_array((np.ones(len(case)), where), shape=shape))
            self._refuse_impossible(name, draws, np.diff(matrices[-1].indptr) == 0, arrivals)
            marks = np.ones(len(draws.rows)), (draws.case, draws.rows)
            rows.append(sparse.csr_array(marks, shape=(len(draws.fit), len(arrivals.state))))
        return Outcomes(chances, *(sparse.vstack(part, format="csr") for part in (matrices, rows)))

    def counted(self, arrivals: Arrivals) -> Iterator[tuple[str, Lottery, Any]]:
        """Each probability that frequencies could have given, but for the last in its cell.

        Gives its variable, the change in that one's lottery, and each row's influence, (n, 1).
        """
        done = 0
        for name in (name for name in self.lotteries if name not in self.estimated):
            chances, shape = self._table(name)
            if not ((chances > 0) & (chances < 1)).any():
                continue
            draws = self._draws(name, arrivals)
            usable = (draws.plain & (draws.fit & (chances[draws.cell] > 0)).any(axis=1))[draws.case]
            rows, case = draws.rows[usable], draws.case[usable]
            for cell in np.unique(draws.cell[case]):
                here, (*free, last) = draws.cell[case] == cell, np.flatnonzero(chances[cell])
                if (done := done + len(free)) > MOST_COUNTED:
                    raise InputError(
                        f"The transitions have more than {MOST_COUNTED:,} probabilities, too many "
                        "to be frequencies. Write them in parameters, or use the bootstrap."
                    )
                for outcome in free:
                    change = np.zeros(chances.shape)
                    change[cell, [outcome, last]] = 1, -1
                    values = (value for _, value in self.lotteries[name])
                    lottery = list(zip(change.T.reshape(-1, *shape), values, strict=True))
                    errors = (draws.fit[case[here], outcome] - chances[cell, outcome]) / here.sum()
                    entries = errors, (rows[here], np.zeros(len(errors), dtype=int))
                    yield name, lottery, sparse.csc_array(entries, shape=(len(arrivals.state), 1))

    def _table(self, name: str) -> tuple[Array, tuple[int, ...]]:
        """A lottery's probabilities, (cells, J), and the shape of those cells."""
        chances = np.array(np.broadcast_arrays(*(chance for chance, _ in self.lotteries[name])))
        return chances.reshape(len(chances), -1).T, chances.shape[1:]

    def _draws(self, name: str, arrivals: Arrivals) -> _Draws:
        axes, lottery, (chances, shape) = self.axes, self.lotteries[name], self._table(name)
        used = np.broadcast_shapes(shape, *(value.shape for _, value in lottery))
        grid, before = axes.moving[name], self._before(name, used, arrivals)
        seen, recorded = before >= 0, self._recorded(name, arrivals, len(lottery))
        rows = np.flatnonzero(seen | (recorded >= 0))
        index = np.unravel_index(np.maximum(before[rows], 0), axes.space.grid_shape)
        index = (*index, *arrivals.action[:, rows])
        start = np.where(seen[rows], np.ravel_multi_index(index, used, mode="wrap"), -1)
        end = locate(axes.space.columns[name][arrivals.state[rows]], grid)[0]
        keys = np.array([start, end * (recorded[rows] < 0), recorded[rows]])
        (start, end, drawn), case = np.unique(keys, axis=1, return_inverse=True)
        cells = np.unravel_index(np.maximum(start, 0), used)
        cell = np.ravel_multi_index(cells, shape, mode="wrap")
        nearest, on_grid = locate(
            np.array([np.broadcast_to(v, used)[cells] for _, v in lottery]), grid
        )
        # An outcome that cannot occur, or whose end is not known, is confused with no other.
        known = on_grid.T & (chances[cell] != 0) & (start >= 0)[:, None]
        ends = np.where(known, nearest.T, -1 - np.arange(len(lottery)))
        end = np.where(drawn < 0, end, ends[np.arange(len(ends)), drawn])
        plain = np.diff(np.sort(ends, axis=1), axis=1).all(axis=1)
        return _Draws(rows, case.ravel(), np.ravel(cell), ends == end[:, None], np.ravel(plain))

    def _before(self, name: str, used: tuple[int, ...], arrivals: Arrivals) -> Array:
        """The states a period before, or −1. A variable that moves on its own needs only itself."""
        axes, space = self.axes, self.axes.space
        own = axes.fixed + [*axes.moving].index(name)
        others = np.delete(used, [own, 0] if space.covariates else own)
        if name not in arrivals.earlier or (others > 1).any():
            return arrivals.before
        value, index = arrivals.earlier[name], [*np.unravel_index(arrivals.state, space.grid_shape)]
        index[own] = locate(np.nan_to_num(value), axes.moving[name])[0]
        return np.where(np.isnan(value), -1, np.ravel_multi_index(index, space.grid_shape))

    def _recorded(self, name: str, arrivals: Arrivals, count: int) -> Array:
        """The outcome that the data record for each row, or −1."""
        column = self.columns.get(name, "")
        if column not in arrivals.columns:
            return np.full(len(arrivals.state), -1)
        values = np.asarray(arrivals.columns[column])
        if (wrong := ~np.isin(values, range(count))).any():
            raise InputError(
                f"The column {column} holds {values[wrong][0]:g}, but the transition of {name} has "
                f"the outcomes 0 to {count - 1}. Give it more, or mend the data."
            )
        return values.astype(int)

    def _refuse_impossible(
        self, name: str, draws: _Draws, impossible: Array, arrivals: Arrivals
    ) -> None:
        if impossible.any():
            rows, describe = draws.rows[impossible[draws.case]], self.axes.space.describe
            before = arrivals.before[rows[0]]
            raise InputError(
                f"No value of the parameters allows {len(rows):,} of the data's moves of {name}, "
                f"such as one{f' from {describe(before)}' * int(before >= 0)} to "
                f"{describe(arrivals.state[rows[0]])}. Let the transition allow them, or mend the "
                "data: each row holds the state in which its choice was made."
            )
