"""Run a study's jobs in processes on this machine."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from typing import Any

from mpec_npl.study.execution.provenance import environment
from mpec_npl.study.execution.supervisor import TICK, ClosedError, Job, Setup, Supervisor
from mpec_npl.study.store.records import Row


class Processes:
    """A thread for each worker, which hands it fits and waits."""

    #: BLAS threads in each worker, and what its rows depend on beside the plan.
    threads = 1
    conditions: Mapping[str, Any] = {}

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def describe(self) -> dict[str, Any]:
        """Its part of the provenance."""
        return {**environment(), "backend": "processes", "workers": self._workers}

    def close(self) -> None:
        """Nothing outlives `work`."""

    def work(
        self, setup: Setup, jobs: Iterator[Job], done: deque[Row]
    ) -> Generator[None, None, None]:
        """Put each finished fit in `done`, and yield every `TICK` seconds until the last."""
        lock, stopped = threading.Lock(), threading.Event()
        supervisors: list[Supervisor] = []
        errors: list[BaseException] = []

        def take() -> Job | None:
            with lock:
                return next(jobs, None)

        def hire() -> Supervisor:
            with lock:
                if stopped.is_set():
                    raise ClosedError
                supervisors.append(Supervisor(setup))
                return supervisors[-1]

        def serve() -> None:
            try:
                for row in self.rows(iter(take, None), hire):
                    done.append(row)
            except BaseException as error:
                errors.append(error)

        threads = [threading.Thread(target=serve, daemon=True) for _ in range(self._workers)]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive() and not errors:
                    thread.join(TICK)
                    yield
            if errors:
                raise errors[0]
        finally:
            with lock:
                stopped.set()
            for supervisor in supervisors:
                supervisor.close()

    def rows(self, jobs: Iterator[Job], hire: Callable[[], Supervisor]) -> Iterator[Row]:
        """What one thread does. `hire` gives it a worker, which ends with the run at the latest."""
        with closing(hire()) as supervisor:
            for job in jobs:
                yield from supervisor.run(job)
