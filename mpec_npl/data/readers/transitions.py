"""Transition matrices of an exogenous state: read from a table, or counted from a panel."""

import os

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mpec_npl.arrays import Array
from mpec_npl.data.readers.bins import MAX_VALUES, how_to_bin
from mpec_npl.data.readers.cells import compact, is_number, parse_number, show
from mpec_npl.data.readers.files import PathLike
from mpec_npl.data.readers.matrices import Block, read_block
from mpec_npl.data.readers.periods import follows
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.space import widened

# How far a row of rounded probabilities may miss one.
_ROUNDING = 0.0201
_TOTALS = ("total", "sum", "all")
_GIVE_A_FILE = "Give the matrix with --set transition=FILE (in Python, transition=...)."


def read_transition(source: PathLike | ArrayLike) -> tuple[Array | None, Array]:
    """The states' values, if the table labels them with numbers, and the matrix (from, to).

    The table holds counts or probabilities. Its rows are scaled to sum to one, and numeric labels
    are put in increasing order.

    Args:
        source: The path of a text file, a workbook or a Matlab file; or an array or a DataFrame.

    Returns:
        The grid (S,), which is None if the table has no numeric labels, and the matrix (S, S).

    Example:
        >>> import mpec_npl as mn
        >>> grid, matrix = mn.read_transition([[9, 1], [2, 2]])
        >>> matrix.tolist()
        [[0.9, 0.1], [0.5, 0.5]]
    """
    if isinstance(source, str | os.PathLike):
        name = f"the transition matrix in {source}"
        matrix, rows, columns = _split_labels(read_block(source, lambda n: n[0] == n[1] > 1))
    else:
        name = "the transition matrix"
        matrix, rows, columns = _as_matrix(source), [], []
        if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
            rows, columns = list(map(str, source.index)), list(map(str, source.columns))
    if totals := [label for label in (*rows, *columns) if label.lower() in _TOTALS]:
        raise InputError(f"Remove the row or column {show(totals[0])} from {name}.")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name[0].upper()}{name[1:]} has {matrix.shape[0]} rows and {matrix.shape[1]} columns "
            "of numbers. It must be square, with a row and a column for each state."
        )
    _check_entries(matrix, name)
    return _align(matrix / matrix.sum(axis=1, keepdims=True), rows, columns, name)


def _as_matrix(source: object) -> Array:
    try:
        matrix = np.array(source, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            "Give the transition matrix as a file's path or a square table of numbers."
        )
    return matrix


def _split_labels(block: Block) -> tuple[Array, list[str], list[str]]:
    """The numbers of a table, its row labels and its column labels."""
    table = list(block.rows.values())
    rows = [row[0] for row in table]
    if _has_both_labels(table):
        matrix = block.without_first_row().numbers(skip=1)
        return matrix, rows[1:], table[0][-matrix.shape[1] :]
    if not any(map(is_number, rows)):
        return block.numbers(skip=1), rows, block.heading[-len(rows) :]
    matrix = block.numbers()
    height, width = matrix.shape
    if width == height + 1 and _could_label(matrix[:, 0], matrix):
        return matrix[:, 1:], rows, []
    if height == width + 1 and _could_label(matrix[0], matrix):
        return matrix[1:], [], table[0]
    mirrored = height > 2 and rows == table[0] and matrix[0, 0] == 0
    if mirrored and _could_label(matrix[0, 1:], matrix):
        raise InputError(
            f"The first row and column of {block.source} could be labels or counts. If they are "
            "labels, clear the corner; if not, add labels around them."
        )
    return matrix, [], []


def _has_both_labels(table: list[list[str]]) -> bool:
    """Whether the first row holds numeric labels, after a corner that is no number or is absent."""
    if len(table) < 2:
        return False
    top, below = table[0], table[1:]
    if is_number(top[0]):
        return len(top) == len(below) == len(below[0]) - 1
    return not top[0] or is_number(below[0][0]) or len(below) == len(top) - 1


def _could_label(values: Array, matrix: Array) -> bool:
    """Labels increase, and fractions that complete their rows are probabilities instead."""
    whole = (values == np.rint(values)).all()
    stochastic = np.allclose(matrix.sum(axis=1), 1, atol=_ROUNDING)
    return bool(len(values) > 1 and (np.diff(values) > 0).all() and (whole or not stochastic))


def _check_entries(matrix: Array, name: str) -> None:
    if (bad := ~np.isfinite(matrix) | (matrix < 0)).any():
        row, column = np.argwhere(bad)[0]
        cause = "negative" if matrix[row, column] < 0 else "not a finite number"
        raise InputError(
            f"Row {row + 1}, column {column + 1} of {name} is {cause} "
            f"({show(matrix[row, column])}). Give counts or probabilities."
        )
    sums = matrix.sum(axis=1)
    if not sums.all():
        raise InputError(
            f"Row {sums.argmin() + 1} of {name} is all zeros, so that state leads nowhere. "
            "Give it counts or probabilities: a 1 on the diagonal keeps it where it is."
        )
    # Whole numbers are counts. Others are probabilities, percentages or weighted counts.
    total = 1 if np.median(sums) < 2 or np.isclose(sums, 1, atol=_ROUNDING).any() else 100
    off = np.abs(sums / total - 1) > _ROUNDING
    transposed = np.allclose(matrix.sum(axis=0) / total, 1, atol=_ROUNDING)
    fractions = (matrix != np.rint(matrix)).any()
    if fractions and off.any() and (transposed or total == 1):
        mend = "Its columns do: transpose it" if transposed else "Correct it"
        raise InputError(
            f"Row {off.argmax() + 1} of {name} sums to {sums[off.argmax()]:.4g}, not to {total}. "
            f"{mend}, so that each row holds the probabilities of moving from one state."
        )


def _align(
    matrix: Array, rows: list[str], columns: list[str], name: str
) -> tuple[Array | None, Array]:
    """Put rows and columns in one order, which is increasing if their labels are numbers."""
    by_row, by_column = _values(rows), _values(columns)
    labels = by_column if by_row is None else by_row
    if labels is None:
        if sorted(rows) == sorted(set(columns)) != []:
            matrix = matrix[:, [columns.index(label) for label in rows]]
        return None, matrix
    across = labels if by_column is None else by_column
    if not np.array_equal(np.sort(labels), np.unique(across)):
        raise InputError(
            f"The labels of {name} are repeated, or differ between its rows and columns. "
            "Give each state one row and one column."
        )
    return np.sort(labels), matrix[np.ix_(np.argsort(labels), np.argsort(across))]


def _values(labels: list[str]) -> Array | None:
    for mark in ".,":
        values = np.array([parse_number(label, mark) for label in labels], dtype=float)
        if labels and np.isfinite(values).all():
            return widened(compact(values))
    return None


def count_transitions(
    frame: pd.DataFrame, column: str, unit: str = "market"
) -> tuple[Array, Array]:
    """A column's values, and the frequencies of its moves between a unit's consecutive periods.

    Args:
        frame: A panel with a `period` column of whole numbers, its rows in any order.
        column: The name of the state variable.
        unit: The name of the column that identifies a market or an agent.

    Returns:
        The grid (S,) and the matrix (S, S), in which a row is this period's state.

    Example:
        >>> import mpec_npl as mn
        >>> import pandas as pd
        >>> panel = pd.DataFrame({"market": 1, "period": [1, 2, 3, 4], "size": [1, 1, 2, 2]})
        >>> grid, matrix = mn.count_transitions(panel, "size")
        >>> matrix.tolist()
        [[0.5, 0.5], [0.0, 1.0]]
    """
    units, periods, states = _sorted_columns(frame, unit, column)
    values = _distinct_values(states, column)
    moved = follows(units, periods)[1:]
    if not moved.any():
        raise InputError(
            f"The transitions of {column} cannot be counted: no {unit} is seen in two consecutive "
            f"periods. {_GIVE_A_FILE}"
        )
    size = len(values)
    index = np.searchsorted(values, states)
    moves = (index[:-1] * size + index[1:])[moved]
    counts = np.bincount(moves, minlength=size * size).reshape(size, size)
    totals = counts.sum(axis=1, keepdims=True)
    if not totals.all():
        raise InputError(
            f"The transitions from {column} = {show(values[totals.argmin()])} cannot be counted: "
            f"no {unit} with that value is seen in the next period. {_GIVE_A_FILE}"
        )
    return values, counts / totals


def _sorted_columns(frame: pd.DataFrame, unit: str, column: str) -> tuple[Array, ...]:
    """The unit, the period and the column, by unit and period. A user's frame may be unsorted."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give the panel as a DataFrame, not {type(frame).__name__}.")
    for name in (unit, "period", column):
        if name not in frame.columns:
            raise unknown("column", name, map(str, frame.columns))
        if frame[name].hasnans:
            raise InputError(f"The column {name} has missing values. Fill or drop those rows.")
        if name != unit and frame[name].dtype.kind not in "biuf":
            raise InputError(f"The column {name} must hold numbers. Recode it.")
    units, periods, states = (frame[name].to_numpy() for name in (unit, "period", column))
    if units.dtype.kind not in "iuf":
        units = pd.factorize(units)[0]
    if not _increasing(units, periods):
        order = np.lexsort([periods, units])
        units, periods, states = units[order], periods[order], states[order]
        if not _increasing(units, periods):
            raise InputError(f"Two rows have the same {unit} and period. Keep one of each.")
    return units, periods, states


def _increasing(units: Array, periods: Array) -> bool:
    later = (units[1:] == units[:-1]) & (periods[1:] > periods[:-1])
    return bool((later | (units[1:] > units[:-1])).all())


def _distinct_values(states: Array, column: str) -> Array:
    values = pd.unique(states)
    if len(values) > MAX_VALUES:
        raise InputError(
            f"{column} takes {len(values):,} distinct values, so it looks continuous: a state "
            f"variable read from data may take {MAX_VALUES}. {how_to_bin(column)}"
        )
    return widened(np.sort(values))
