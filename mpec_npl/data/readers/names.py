"""The names of markets and firms as whole-number codes."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import MISSING, Column, compact, recode, show, tidy

# Of the names in a column, this many are enough to tell whether they are mostly numbers.
_GLANCE = 1000


def code_units(column: Column) -> tuple[Array, list[str]]:
    """Codes (−1 where missing), and notes on names that may be slips of the hand.

    Numbers are coded in increasing order, and other names in order of appearance.
    """
    codes, names = _code_names(column)
    doubts = []
    if np.isfinite(_as_numbers(names[:_GLANCE])).sum() > min(len(names), _GLANCE) / 2:
        keys = _as_numbers(names)
        if (words := ~np.isfinite(keys)).any():
            doubts.append((words.argmax(), "is a name among numbers"))
        ordered = recode(codes, np.argsort(np.argsort(keys, kind="stable")))
    else:
        keys, ordered = _hashes(str(name).casefold() for name in names), codes
    if (key := _repeat(keys)) is not None:
        first, second = np.flatnonzero(keys == key)[:2]
        doubts.append((second, f"resembles {show(names[first])}"))
    notes = [
        f"{column.place(int((codes == code).argmax()))}: {show(names[code])} {doubt}, "
        "and was kept apart."
        for code, doubt in doubts
    ]
    return compact(ordered), notes


def unit_names(column: Column, codes: Array) -> Array:
    """The name that goes with each of the codes that `code_units` gave."""
    begins = np.flatnonzero(np.append(True, codes[1:] != codes[:-1])[: len(codes)] & (codes >= 0))
    rows = np.zeros(int(codes.max(initial=-1)) + 1, dtype=np.intp)
    rows[codes[begins]] = begins
    return column.cells.iloc[rows].to_numpy()


def code_firms(column: Column) -> tuple[Array, list[str]]:
    """Codes (−1 where missing) and the names for them, in an order that ignores the rows'.

    That is the order of a categorical's categories, or else alphabetical with numbers by value.
    """
    codes, names = _code_names(column)
    if isinstance(column.cells.dtype, pd.CategoricalDtype):
        ranks = {tidy(name): rank for rank, name in enumerate(column.cells.cat.categories)}
        order = np.argsort([ranks[tidy(name)] for name in names])
    else:
        padded = [re.sub(r"\d+", lambda n: n[0].zfill(20), str(name).casefold()) for name in names]
        order = np.argsort(padded, kind="stable")
    return compact(recode(codes, np.argsort(order))), [show(name) for name in names[order]]


def _code_names(column: Column) -> tuple[Array, Array]:
    codes, names = factorize(column.cells.to_numpy())
    if names.dtype.kind != "O":
        return codes, names
    tidied = np.fromiter(map(tidy, names), object, len(names))
    missing = np.fromiter(map(MISSING.__contains__, tidied), bool, len(names))
    # Among numbers NA is a missing value, but among names it is Namibia or North America.
    if missing.any() and np.isnan(_as_numbers(tidied[~missing][:_GLANCE])).any():
        missing &= tidied != "NA"
    if missing.any() or (tidied != names).any():
        tidied[missing] = None
        merged, names = factorize(tidied)
        codes = recode(codes, merged)
    return codes, names


def factorize(names: Array) -> tuple[Array, Array]:
    """`pd.factorize`, without its hash table where mostly distinct names would make that huge."""
    first = _first_rows(names) if names.dtype.kind == "O" else None
    if first is None:
        return pd.factorize(names)
    known, new = pd.notna(names), first == np.arange(len(names), dtype=np.int32)
    again = known & ~new
    if not (names[again] == names[first[again]]).all():  # two names have one hash
        return pd.factorize(names)
    new &= known
    codes = new.cumsum(dtype=np.int32)[first] - 1
    codes[~known] = -1
    return codes, names if new.all() else names[new]


def _first_rows(names: Array) -> Array | None:
    """For each row, the first with the same hash. None unless most rows are such a first."""
    hashes = _hashes(names)
    starts = _changes(np.sort(hashes))
    if 2 * np.count_nonzero(starts) <= len(names):
        return None
    if starts.all():
        return np.arange(len(names), dtype=np.int32)
    order = np.argsort(hashes).astype(np.int32)
    del hashes
    least = np.minimum.reduceat(order, np.flatnonzero(starts))
    first = np.empty_like(order)
    first[order] = least[starts.cumsum(dtype=np.int32) - 1]
    return first


def _changes(keys: Array) -> Array:
    return np.append(True, keys[1:] != keys[:-1])


def _hashes(names: Iterable[object]) -> Array:
    return np.fromiter(map(hash, names), np.int64)


def _repeat(keys: Array) -> np.generic | None:
    """A key that occurs twice, if there is one."""
    keys = np.sort(keys)
    return next(iter(keys[1:][keys[1:] == keys[:-1]]), None)


def _as_numbers(names: Array) -> Array:
    return np.asarray(pd.to_numeric(names, errors="coerce"))
