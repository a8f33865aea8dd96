"""Run whatever a study's folder still lacks."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from loky import cpu_count

from mpec_npl.errors import InputError, check_count
from mpec_npl.study.design.fingerprints import library_digest
from mpec_npl.study.design.plan import Plan, make_plan
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution.cluster import Cluster
from mpec_npl.study.execution.processes import Processes
from mpec_npl.study.execution.supervisor import THREADS, Job, Setup
from mpec_npl.study.store.writer import Row, Writer, writing

MAX_WORKERS = 512


def run(
    study: Study | str | Path,
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Path:
    """Fit what the folder lacks of a study, and return the folder. A failed fit is a row too.

    The study is checked in full first. A run that was stopped in any way resumes.

    Args:
        study: A Study, or what `Study.load` takes.
        folder: Where the fits are stored. It is made if need be.
        workers: Processes on this machine, each with one BLAS thread. The default is one a core.
        scheduler: The address of a Dask scheduler, whose workers then do the fits.
        progress: Called with the numbers of fits stored and planned, first with what is reused.
    """
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
        if scheduler is not None:
            raise InputError("A Dask cluster has its own workers. Give workers or a scheduler.")
    plan = make_plan(study if isinstance(study, Study) else Study.load(study))
    folder = Path(folder).expanduser()
    backend = Processes(workers or cpu_count()) if scheduler is None else Cluster(scheduler)
    with closing(backend), writing(folder) as writer:
        _complete(plan, writer, backend, progress or (lambda stored, planned: None))
    return folder


def _complete(
    plan: Plan, writer: Writer, backend: Processes | Cluster, progress: Callable[[int, int], object]
) -> None:
    ids, timeout = writer.register(plan.keys), float(plan.study.timeout)
    # Two labels for the same method share their fits.
    wanted: dict[int, int] = {}
    for at, series in zip(ids, plan.series, strict=True):
        wanted[at] = max(wanted.get(at, 0), series.replications)
    lacking = {at: writer.lacking(at, count, timeout) for at, count in wanted.items()}
    planned = sum(wanted.values())
    stored = planned - sum(flags.count(1) for flags in lacking.values())

    number, provenance = writer.latest_run()
    if number and not library_digest().startswith(provenance["versions"].get("source", "none")):
        logging.getLogger(__name__).warning(
            "This folder's fits come from another version of mpec-npl's source. Fits of two "
            "versions are never mixed, so they are done again. They stay stored: "
            f"`report --run {number}` shows them."
        )
        provenance = {}
    # A run that fits nothing must not claim the stored times for its own machine.
    if stored < planned or not provenance:
        started = datetime.now(UTC).isoformat(timespec="seconds")
        provenance = {"started": started, "threads": THREADS, **backend.describe()}
    writer.begin(plan.record(ids), {**provenance, "specification": plan.specification})
    progress(stored, planned)

    done: deque[Row] = deque()

    def commit() -> int:
        rows = list(done.copy())
        if rows:
            writer.add(rows)
        for _ in rows:  # only now, so that an interrupted commit is made again
            done.popleft()
        return len(rows)

    setup = Setup(plan.pickles, timeout, library_digest())
    try:
        with closing(backend.work(setup, _jobs(plan, ids, lacking), done)) as ticks:
            for _ in ticks:
                stored += commit()
                progress(stored, planned)
    finally:
        stored += commit()
    progress(stored, planned)


def _jobs(plan: Plan, ids: Sequence[int], lacking: dict[int, bytearray]) -> Iterator[Job]:
    """Replication by replication, so that a run which is stopped has something of every cell."""
    by_cell: dict[int, dict[int, str]] = {}
    for at, series in zip(ids, plan.series, strict=True):
        if 1 in lacking[at]:
            by_cell.setdefault(series.cell, {})[at] = series.method
    for before in range(plan.study.replications):
        for cell, methods in by_cell.items():
            fits = [fit for fit in methods.items() if 1 in lacking[fit[0]][before : before + 1]]
            if fits:
                yield Job(plan.designs[cell], before + 1, fits)
