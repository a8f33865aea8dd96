"""Run a study's jobs in processes on this machine."""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from mpec_npl.study.execution.provenance import environment
from mpec_npl.study.execution.supervisor import TICK, Job, Setup, Supervisor
from mpec_npl.study.store.writer import Row


class Processes:
    """A thread for each worker, which hands it fits and waits."""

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
        lock = threading.Lock()
        errors: list[BaseException] = []

        def take() -> Job | None:
            with lock:
                return next(jobs, None)

        def serve(supervisor: Supervisor) -> None:
            try:
                for job in iter(take, None):
                    for row in supervisor.run(job):
                        done.append(row)
            except BaseException as error:
                errors.append(error)
            finally:
                supervisor.close()

        supervisors = [Supervisor(setup) for _ in range(self._workers)]
        threads = [
            threading.Thread(target=serve, args=(supervisor,), daemon=True)
            for supervisor in supervisors
        ]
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
            for supervisor in supervisors:
                supervisor.close()
