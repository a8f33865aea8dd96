"""Run a study's jobs on a Dask cluster.

Each thread of a Dask worker supervises a process of its own, as on one machine. So a fit that
hangs or crashes costs the cluster nothing, solvers are never shared by threads, and BLAS has one
thread however the worker was started.
"""

import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from mpec_npl.errors import InputError, import_extra
from mpec_npl.study.execution.processes import Processes
from mpec_npl.study.execution.provenance import environment
from mpec_npl.study.execution.supervisor import TICK, Job, Setup, Supervisor
from mpec_npl.study.store.records import Row

CONNECT_SECONDS = 10
_JOBS_PER_THREAD = 6
# Dask gives a task up after three lost workers; a job gets this many such rounds.
_ROUNDS = 5
# On a cluster, a process can outlive a run that was killed.
_IDLE_SECONDS = 600


class Cluster:
    """A connection to a scheduler. It waits for workers, which may come and go."""

    threads, conditions = Processes.threads, Processes.conditions

    def __init__(self, address: str) -> None:
        self._dask = import_extra("distributed", "dask", "A study on a cluster")
        self._address, self._run = address, uuid.uuid4().hex
        try:
            if not isinstance(address, str) or not address.strip():
                raise ValueError("that is not an address")
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running, "
                "and give its address as tcp://HOST:PORT."
            ) from error

    def describe(self) -> dict[str, Any]:
        """Its part of the provenance, from one of the workers."""
        with self._translating():
            found = self._client.submit(environment, pure=False).result()
            return {**found, "backend": "dask", "workers": self._threads()}

    def close(self) -> None:
        """End this run's processes, and leave the cluster running."""
        with suppress(Exception):  # the scheduler may be gone
            if self._client.status == "running":
                self._client.run(_release, self._run, on_error="ignore", callback_timeout=5)
        self._client.close()

    def work(
        self, setup: Setup, jobs: Iterator[Job], done: deque[Row]
    ) -> Generator[None, None, None]:
        """Put each finished fit in `done`, and yield every `TICK` seconds until the last."""
        arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: dict[Any, tuple[Job, int]] = {}

        def submit(job: Job, rounds: int) -> None:
            key = f"fit-{uuid.uuid4().hex}"
            future = self._client.submit(_serve, shared, _Opaque(job), key=key)
            pending[future] = job, rounds
            future.add_done_callback(arrived.put)

        def collect(future: Any) -> None:
            job, rounds = pending.pop(future)
            try:
                done.extend(future.result())
            except self._dask.KilledWorker:  # no fault of the fit's, so it is never a row
                if rounds == _ROUNDS:
                    raise
                submit(job, rounds + 1)

        with self._translating():
            try:
                # A task, unlike scattered data, is made again when its worker is lost.
                held = _Opaque((self._run, setup))
                shared = self._client.submit(_hold, held, key=f"study-{self._run}")
                while True:
                    window = _JOBS_PER_THREAD * max(self._threads(), 1)
                    until = time.monotonic() + TICK
                    while (left := until - time.monotonic()) > 0:
                        for job in islice(jobs, max(window - len(pending), 0)):
                            submit(job, 1)
                        if not pending:
                            return
                        with suppress(queue.Empty):
                            collect(arrived.get(timeout=left))
                    yield
            finally:
                with suppress(Exception):
                    if pending and self._client.status == "running":
                        self._client.cancel(list(pending))

    def _threads(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("the connection was lost")
        return sum(self._client.nthreads().values())

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError) as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(
                f"The Dask cluster at {self._address} failed ({cause}). The fits stored so far are "
                "safe. Check that the scheduler is running and that it and every worker have this "
                "version of mpec-npl, then run the same command again."
            ) from error


class _Opaque:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


# On a Dask worker: the supervisor of each run and thread.
_supervisors: dict[tuple[str, int], Supervisor] = {}


def _hold(setup: _Opaque) -> _Opaque:
    return setup


def _serve(held: _Opaque, job: _Opaque) -> list[Row]:
    run, setup = held.value
    key = run, threading.get_ident()
    if key not in _supervisors:
        _supervisors[key] = Supervisor(setup, _IDLE_SECONDS)
    return list(_supervisors[key].run(job.value))


def _release(run: str) -> None:
    for key in [key for key in list(_supervisors) if key[0] == run]:
        _supervisors.pop(key).close()
