"""Time, memory and threads."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)

# Below this many states, handing work to BLAS threads costs more than it saves.
_THREADED_STATES = 1000


class OutOfTimeError(Exception):
    """The time limit passed inside a computation."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Make `check_time` raise once `seconds` have passed."""
    token = _deadline.set(math.inf if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left() -> float:
    """Seconds until the current limit."""
    return _deadline.get() - time.perf_counter()


def check_time() -> None:
    """Raise if the current limit has passed. Every long loop calls this."""
    if time_left() < 0:
        raise OutOfTimeError


def available_memory() -> int:
    """Bytes that can be allocated without swapping."""
    import psutil

    return int(psutil.virtual_memory().available)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def computing(states: int) -> Iterator[None]:
    """Settings for numerical work: one thread for a small model, and no floating-point warnings.

    Trial points may overflow; every algorithm tests its results for finiteness instead.
    """
    threads = _thread_pools().limit(limits=1) if states < _THREADED_STATES else nullcontext()
    with threads, np.errstate(all="ignore"):
        yield
