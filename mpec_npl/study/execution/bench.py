"""Runtimes: a study whose methods take turns, each in a fresh process."""

import json
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpec_npl.errors import check_count, unknown
from mpec_npl.estimators.base import Estimator
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.design.specification import KEYS, Study
from mpec_npl.study.execution.processes import Processes
from mpec_npl.study.execution.provenance import environment
from mpec_npl.study.execution.runner import Progress, complete
from mpec_npl.study.execution.supervisor import Job, Supervisor
from mpec_npl.study.store.records import UNFINISHED, Row

MARKETS, REPEATS = 2000, 5
# A fit of fewer seconds would feel what other methods' turns left in the processor's caches.
_BRIEF = 0.1


def bench(
    formulation: str | Path,
    methods: Sequence[Any],
    folder: str | Path,
    /,
    *,
    repeats: int = REPEATS,
    threads: int = 1,
    progress: Progress | None = None,
    **keys: Any,
) -> Path:
    """Time methods over a grid of sizes. `Report(folder)` then shows the times.

    In each cell every method gets the same sample and a fresh process. A first fit warms the
    process up, and gives the set-up time and the peak memory. The methods then take turns. A run
    that was stopped resumes.

    Args:
        formulation: A shipped formulation's name, or a .py file.
        methods: As in `Study`: names, estimators, or tables.
        folder: Where the times are stored. It is made if need be.
        repeats: Timed fits of each method, after the first. A method stops early rather than spend
            more than `timeout` seconds on a cell. With none, the first fit is the one timed.
        threads: For BLAS and compiled kernels.
        progress: Called with the numbers of times stored and planned.
        **keys: Those of `Study`, such as `grid`, `set`, `markets` (2,000 by default), `data` and
            `timeout`. There is one sample in a cell, unless `replications` asks for more.

    Returns:
        The folder.

    Example:
        >>> import mpec_npl as mn
        >>> folder = mn.bench("entry_exit", ["mle"], "times", set={"firms": 2}, repeats=1)
        >>> [row["status"] for row in mn.Report(folder).to_dict()["times"]]
        ['converged']
    """
    check_count("repeats", repeats, 0, 1000)
    check_count("threads", threads, 1, 512)
    for key in keys.keys() - {*KEYS, "folder"} | keys.keys() & {"formulation", "methods"}:
        raise unknown("keyword of bench", key, ["repeats", "threads", *KEYS[2:]])
    defaults: dict[str, Any] = {"replications": 1, "markets": None if "data" in keys else MARKETS}
    methods = [methods] if isinstance(methods, str | Estimator) else methods
    plan = make_plan(Study(formulation=formulation, methods=methods, **defaults | keys))
    return complete(plan, folder, Turns(int(repeats), int(threads)), progress)


class Turns(Processes):
    """One fit at a time. A row holds a method's first fit of a sample, and its later times."""

    def __init__(self, repeats: int, threads: int) -> None:
        super().__init__(1)
        self._repeats, self.threads = repeats, threads
        # A time is a property of the machine too, so those of two machines are never mixed.
        self.conditions = self.describe()

    def describe(self) -> dict[str, Any]:
        return {
            **environment(),
            "backend": "turns",
            "repeats": self._repeats,
            "threads": self.threads,
        }

    def rows(self, jobs: Iterator[Job], hire: Callable[[], Supervisor]) -> Iterator[Row]:
        for job in jobs:
            waiting = [_Runner(job._replace(fits=[fit]), hire()) for fit in job.fits]
            while waiting:
                runner = waiting.pop(0)
                if runner.fit() and len(runner.warm) < self._repeats:
                    waiting.append(runner)
                else:
                    runner.supervisor.close()
                    yield runner.row()


@dataclass
class _Runner:
    """One method on one sample, in a process of its own."""

    job: Job
    supervisor: Supervisor
    spent: float = 0.0
    last: float = math.inf
    first: Row | None = None
    result: dict[str, Any] = field(default_factory=dict)
    warm: list[dict[str, Any]] = field(default_factory=list)

    def fit(self) -> bool:
        """Fit once more, and say whether another fit is worth while and fits into the timeout."""
        for _ in range(2 if self.last < _BRIEF else 1):
            began = time.perf_counter()
            (row,) = self.supervisor.run(self.job)
        self.last, result = time.perf_counter() - began, json.loads(row.result)
        if self.first is None:
            self.first, self.result = row, result
        elif result["status"] == self.result["status"]:
            self.warm.append(result)
        else:
            return False
        if result["status"] in UNFINISHED:
            return False
        if "peak_gb" not in self.result:
            self.result["peak_gb"] = self.supervisor.peak_memory() / 1e9
        again = result["seconds"] + result["scoring_seconds"]
        self.spent += result["setup_seconds"] + again
        self.last = self.last if self.warm else again  # the first also started the process
        return bool(self.spent + again <= self.supervisor.timeout)

    def row(self) -> Row:
        """The first fit, with the medians of the warm ones in place of its own times."""
        assert self.first
        if self.warm:
            for key in ("seconds", "scoring_seconds"):
                self.result[key] = statistics.median(fit[key] for fit in self.warm)
            self.result["repeats"] = [fit["seconds"] for fit in self.warm]
        return self.first._replace(result=json.dumps(self.result))
