"""Multisets of the whole numbers below `kinds`, as sorted rows in lexicographic order."""

import math
from itertools import chain, combinations_with_replacement

import numpy as np
from scipy.special import gammaln

from mpec_npl.arrays import Array


def count(kinds: int, length: int) -> int:
    """How many multisets of this length there are."""
    return math.comb(kinds + length - 1, length)


def listing(kinds: int, length: int) -> Array:
    """All of them, (count, length)."""
    entries = chain.from_iterable(combinations_with_replacement(range(kinds), length))
    return np.fromiter(entries, np.int32).reshape(count(kinds, length), length)


def rank(members: Array, kinds: int) -> Array:
    """The position in `listing` of members in any order: (..., length) to (...)."""
    length = members.shape[-1]
    position = np.full(members.shape[:-1], count(kinds, length) - 1)
    for j, member in enumerate(np.moveaxis(np.sort(members), -1, 0)):
        # Take off the multisets that agree before place j, and are larger there.
        position -= np.array([count(kinds - 1 - k, length - j) for k in range(kinds)])[member]
    return position


def log_orderings(rows: Array) -> Array:
    """The logarithm of the number of distinct orders of each sorted row: (n, length) to (n,)."""
    total, run = np.full(len(rows), gammaln(rows.shape[1] + 1)), np.ones(len(rows))
    for repeated in (np.diff(rows) == 0).T:
        run = run * repeated + 1
        total -= np.log(run)
    return total
