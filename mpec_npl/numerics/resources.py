"""Time, work, memory and threads."""

import math
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpec_npl.numerics.progress import activity

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_counting: ContextVar[bool] = ContextVar("counting", default=False)
_job: ContextVar[dict[Any, Any] | None] = ContextVar("job", default=None)
_work: ContextVar[Counter[str] | None] = ContextVar("work", default=None)

# Below this many states, handing work to BLAS threads costs more than it saves.
_THREADED_STATES = 1000
_PR_SET_PDEATHSIG = 1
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
def tally() -> Iterator[Counter[str]]:
    """What the solves inside it do, apart from any that other threads run meanwhile."""
    token = _work.set(work := Counter[str]())
    try:
        yield work
    finally:
        _work.reset(token)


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
    if _counting.get() and (work := _work.get()) is not None:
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


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    if sys.platform == "linux":  # its ru_maxrss would start from the parent's
        status = Path("/proc/self/status").read_text().split()
        return 1024 * int(status[status.index("VmHWM:") + 1])
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def ending_with_parent() -> Callable[[], object] | None:
    """What a process calls so as to be killed when its parent ends, even inside C code.

    Only Linux can do it. It suits `preexec_fn`, since the library is loaded beforehand.
    """
    if sys.platform != "linux":
        return None
    import ctypes

    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGKILL)


@cache
def thread_pools() -> Any:
    """The controller of the linear algebra's threads."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def computing(states: int, label: str = "") -> Iterator[None]:
    """Settings for numerical work: one thread for a small model, and no floating-point warnings.

    Trial points may overflow; every algorithm tests its results for finiteness instead. The
    `label` names the work on a terminal, should it take long.
    """
    threads = thread_pools().limit(limits=1) if states < _THREADED_STATES else nullcontext()
    outer = _job.get()
    token = _job.set({} if outer is None else outer)
    try:
        with threads, np.errstate(all="ignore"), activity(label):
            yield
    finally:
        _job.reset(token)


def job_memory() -> dict[Any, Any] | None:
    """Where solves keep their starts until the outermost `computing` ends; None outside one."""
    return _job.get()
