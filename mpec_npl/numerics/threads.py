"""Independent parts of one large computation, side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from mpec_npl.numerics.resources import check_time, thread_pools

Part = TypeVar("Part")


def count_threads() -> int:
    """NUMBA_NUM_THREADS if it is set, and otherwise as many as the linear algebra may use."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return min((pool.num_threads for pool in thread_pools().lib_controllers), default=1)


def for_each(work: Callable[[Part], None], parts: Sequence[Part]) -> None:
    """Do the work on every part. The parts are fixed, so no result depends on the threads."""

    def run(part: Part) -> None:
        check_time()
        work(part)

    threads = min(count_threads(), len(parts))
    if threads < 2:
        for part in parts:
            run(part)
        return
    pool = ThreadPoolExecutor(threads)
    with thread_pools().limit(limits=1):
        try:
            for future in [pool.submit(copy_context().run, run, part) for part in parts]:
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
