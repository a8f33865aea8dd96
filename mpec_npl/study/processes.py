"""Run a study's jobs in processes on this machine."""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from mpec_npl.study.provenance import environment
from mpec_npl.study.slot import TICK, Job, Row, Slot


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
        self, cargo: dict[str, bytes], timeout: float, jobs: Iterator[Job], done: deque[Row]
    ) -> Generator[None, None, None]:
        """Put each finished fit in `done`, and yield every `TICK` seconds until the last."""
        lock = threading.Lock()
        errors: list[BaseException] = []

        def take() -> Job | None:
            with lock:
                return next(jobs, None)

        def serve(slot: Slot) -> None:
            try:
                for job in iter(take, None):
                    for row in slot.run(job):
                        done.append(row)
            except BaseException as error:
                errors.append(error)
            finally:
                slot.close()

        slots = [Slot(cargo, timeout) for _ in range(self._workers)]
        threads = [threading.Thread(target=serve, args=(slot,), daemon=True) for slot in slots]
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
            for slot in slots:
                slot.close()
