"""The compiled loops over action profiles. Only a game that needs them imports this, and Numba.

Each takes CCPs and offsets (N, A, S), and three lists that hold each player once. The actions of
the `given` players index the result. The others' are averaged over, four profiles of the `inner`
players at a time, which stay in registers while those of the `outer` ones are run through.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mpec_npl.arrays import Array

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# The profiles of this many states are listed at a time, and stay in the cache.
_STATES = 120


def _compiled(function: Kernel) -> Kernel:
    # Full fastmath would turn the loads into vector gathers, which are slower.
    options = {"nogil": True, "fastmath": {"contract"}}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(Kernel, numba.njit(**options)(function))


@_compiled
def _room(ccp: Array, players: Array, multiple: int) -> tuple[Array, Array]:
    """Zeros for the players' profiles, in a number that is a multiple of `multiple`."""
    count = -(-(ccp.shape[1] ** len(players)) // multiple) * multiple
    return np.zeros((count, _STATES), ccp.dtype), np.zeros((count, _STATES), np.uint32)


@_compiled
def _list(
    ccp: Array, offsets: Array, players: Array, start: int, chances: Array, places: Array
) -> None:
    """Each profile's probability and offset in the states from `start`; the last player fastest."""
    for t in range(_STATES):
        chances[0, t], places[0, t] = 1, 0
    count = 1
    for j in players[::-1]:
        for a in range(ccp.shape[1] - 1, -1, -1):
            chance, offset = ccp[j, a, start:][:_STATES], offsets[j, a, start:][:_STATES]
            for m in range(count):
                q, y, new_q, new_y = (
                    chances[m],
                    places[m],
                    chances[a * count + m],
                    places[a * count + m],
                )
                # Apart, so that the compiler sees arrays that are either the same or distinct.
                if a:
                    for t in range(len(chance)):
                        new_q[t], new_y[t] = q[t] * chance[t], y[t] + offset[t]
                else:
                    for t in range(len(chance)):
                        q[t], y[t] = q[t] * chance[t], y[t] + offset[t]
        count *= ccp.shape[1]


@_compiled
def gather(
    ccp: Array,
    offsets: Array,
    given: Array,
    outer: Array,
    inner: Array,
    tables: Array,
    means: Array,
) -> None:
    """Add E[table(y) | x, the given players' actions] to `means`: (k, Y) to (k, A^given, S)."""
    (p, own), (r, far), (q, near) = _room(ccp, given, 1), _room(ccp, outer, 1), _room(ccp, inner, 4)
    for start in range(0, ccp.shape[2], _STATES):
        _list(ccp, offsets, given, start, p, own)
        _list(ccp, offsets, outer, start, r, far)
        _list(ccp, offsets, inner, start, q, near)
        for k in range(len(tables)):
            table = tables[k]
            for g in range(len(own)):
                mean = means[k, g, start:][:_STATES]
                for m in range(0, len(q), 4):
                    for t in range(len(mean)):
                        q0, q1, q2, q3 = q[m, t], q[m + 1, t], q[m + 2, t], q[m + 3, t]
                        y0, y1, y2, y3 = near[m, t], near[m + 1, t], near[m + 2, t], near[m + 3, t]
                        total = mean[t]
                        for n in range(len(r)):
                            y = own[g, t] + far[n, t]
                            total += r[n, t] * (
                                (q0 * table[y + y0] + q1 * table[y + y1])
                                + (q2 * table[y + y2] + q3 * table[y + y3])
                            )
                        mean[t] = total


@_compiled
def scatter(
    ccp: Array,
    offsets: Array,
    given: Array,
    outer: Array,
    inner: Array,
    weights: Array,
    tables: Array,
) -> None:
    """Add the transpose of `gather` to `tables`: (k, A^given, S) to (k, Y)."""
    (p, own), (r, far), (q, near) = _room(ccp, given, 1), _room(ccp, outer, 1), _room(ccp, inner, 4)
    for start in range(0, ccp.shape[2], _STATES):
        _list(ccp, offsets, given, start, p, own)
        _list(ccp, offsets, outer, start, r, far)
        _list(ccp, offsets, inner, start, q, near)
        for k in range(len(tables)):
            table = tables[k]
            for g in range(len(own)):
                weight = weights[k, g, start:][:_STATES]
                for m in range(0, len(q), 4):
                    for t in range(len(weight)):
                        q0, q1, q2, q3 = q[m, t], q[m + 1, t], q[m + 2, t], q[m + 3, t]
                        y0, y1, y2, y3 = near[m, t], near[m + 1, t], near[m + 2, t], near[m + 3, t]
                        for n in range(len(r)):
                            y, share = own[g, t] + far[n, t], weight[t] * r[n, t]
                            table[y + y0] += share * q0
                            table[y + y1] += share * q1
                            table[y + y2] += share * q2
                            table[y + y3] += share * q3
