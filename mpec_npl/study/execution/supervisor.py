"""One supervised worker process. It takes one fit at a time, so a hang or a death has one cause."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any, NamedTuple

from loky import ProcessPoolExecutor

from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Status
from mpec_npl.numerics.resources import ending_with_parent, peak_memory
from mpec_npl.study.design.fingerprints import library_digest
from mpec_npl.study.design.plan import Design, Way
from mpec_npl.study.execution.worker import Outcome, Worker, failure
from mpec_npl.study.store.records import PROVISIONAL, Row

#: Seconds between commits of the fits that have come in.
TICK = 0.2
# CasADi's own OpenBLAS reads these once, as it loads.
_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS",
)  # fmt: skip
# loky takes a growth of 300 MB for a leak, and would restart a worker for its cached solvers.
_GROWTH = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
_START_SECONDS = 600


class Setup(NamedTuple):
    """What every worker of a run is given. `library` is the digest of the source it must have."""

    pickles: dict[str, bytes]
    timeout: float
    library: str
    threads: int = 1


class Job(NamedTuple):
    """One sample, and the fits that it lacks: each is a series' id and its way of fitting."""

    design: Design
    replication: int
    fits: list[tuple[int, Way]]


class ClosedError(Exception):
    """The supervisor was closed while it had work."""


class Supervisor:
    """Runs fits in a process of its own, which it replaces when a fit hangs or kills it.

    One thread must call `run` and outlive the work: Linux ends the process with that thread. It
    also ends after `idle` seconds without a fit.
    """

    def __init__(self, setup: Setup, idle: float | None = None) -> None:
        self._setup, self._idle, self.timeout = setup, idle, setup.timeout
        self._executor: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> Iterator[Row]:
        """A row for each of the job's fits, whatever becomes of it."""
        for series, way in job.fits:
            yield Row(series, job.replication, *self._fit(job.design, job.replication, way))

    def peak_memory(self) -> int:
        """The most bytes that the process has held since it started."""
        return int(self._submit(peak_memory).result())

    def close(self) -> None:
        """Kill the process. Any thread may call this."""
        with self._lock:
            self._closed = True
        self._kill()

    def _fit(self, *arguments: Any) -> Outcome:
        # A process may be killed from outside, so only a second death makes a row.
        for _ in range(2):
            try:
                if self._executor is None:
                    self._start()
                outcome: Outcome = self._submit(_fit, *arguments).result(self.timeout)
            except TimeoutError:
                self._kill()
                message = f"The fit was killed after {self.timeout:g} seconds. Raise timeout."
                return failure(Status.TIMEOUT, message, self.timeout)
            except BrokenExecutor as error:
                self._kill()
                cause = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            else:
                return outcome
        how = f", with exit code {cause[1]}" if cause else ""
        message = f"Its worker died twice{how}: it crashed, ran out of memory or was killed."
        return failure(Status.ERROR, message, PROVISIONAL)

    def _start(self) -> None:
        # Dask's workers are daemons, to which multiprocessing denies children lest they be
        # orphaned. These end with their parent.
        multiprocessing.current_process().daemon = False
        with self._lock:
            self._executor = ProcessPoolExecutor(
                max_workers=1,
                timeout=self._idle,
                initializer=_begin,
                initargs=(self._setup.pickles, os.getpid()),
                env=dict.fromkeys(_THREAD_VARIABLES, str(self._setup.threads)) | _GROWTH,
            )
        try:
            # Waiting for this also keeps imports out of the first fit's time.
            library = self._submit(library_digest).result(_START_SECONDS)
        except (BrokenExecutor, OSError) as error:
            self._kill()
            raise InputError(
                f"A worker process could not start ({type(error).__name__}). The fits stored so "
                "far are safe. Check free memory, or use fewer workers, and run again."
            ) from error
        if library != self._setup.library:
            self._kill()
            raise InputError(
                "A worker's source of mpec-npl differs from this run's, and so could its fits. "
                "Install the same one everywhere, restart Python, and run again."
            )

    def _submit(self, function: Any, *arguments: Any) -> "Future[Any]":
        with self._lock:
            if self._closed:
                raise ClosedError
            future: Future[Any] = self._executor.submit(function, *arguments)
            return future

    def _kill(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)


_worker = Worker({})


def _begin(pickles: dict[str, bytes], parent: int) -> None:
    """Set a new process up."""
    global _worker
    _worker = Worker(pickles)
    # Ctrl-C is for the parent to act on. In a fit, it would pass for that fit's failure.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgid(0, 0)
    if end_with_parent := ending_with_parent():
        end_with_parent()
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """End this process when its parent has ended."""
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)


def _fit(design: Design, replication: int, way: Way) -> Outcome:
    return _worker.fit(design, replication, way)
