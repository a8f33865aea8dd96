"""Time, work, memory and threads."""

import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_counting: ContextVar[bool] = ContextVar("counting", default=False)
#: What this process's solves have done so far. A runtime report takes differences of it.
work = Counter[str]()

# Below this many states, handing work to BLAS threads costs more than it saves.
_THREADED_STATES = 1000
# Each version of cgroups: its folder, and its names for the limit, the usage and the idle cache.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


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


@contextmanager
def counting() -> Iterator[None]:
    """Make `count_work` count. This surrounds a solve, and leaves out its set-up and scoring."""
    token = _counting.set(True)
    try:
        yield
    finally:
        _counting.reset(token)


def count_work(kind: Literal["evaluations", "factorisations"], times: int = 1) -> None:
    """Note an evaluation of Ψ, or of the equilibrium's equations, at new CCPs; or an LU."""
    if _counting.get():
        work[kind] += times


def available_memory() -> int:
    """Bytes that can be allocated without swapping, within `ulimit` and the process's cgroups."""
    import psutil

    room = [psutil.virtual_memory().available, *cgroup_room(Path("/"))]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - size)
    return max(int(min(room)), 0)


def cgroup_room(root: Path) -> Iterator[int]:
    """The bytes left under each limit that a container or a batch system has set.

    A limit on any group above the process's own binds too. Idle file cache counts as free.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, group in (line.split(":", 2) for line in memberships):
        if controller in _CGROUPS:
            mount, limit, usage, cache = _CGROUPS[controller]
            own = Path(group.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / mount / up for up in (own, *own.parents)):
                with suppress(OSError, ValueError):  # not mounted here, or the limit is "max"
                    room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    statistics = (folder / "memory.stat").read_text().split()
                    yield room + int(statistics[statistics.index(cache) + 1])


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
