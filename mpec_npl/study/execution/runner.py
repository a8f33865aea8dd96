"""Run whatever a study's folder still lacks."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias

from loky import cpu_count

from mpec_npl.errors import InputError, check_count
from mpec_npl.study.design.fingerprints import library_digest
from mpec_npl.study.design.plan import Plan, Way, make_plan
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution.cluster import Cluster
from mpec_npl.study.execution.processes import Processes
from mpec_npl.study.execution.supervisor import Job, Setup
from mpec_npl.study.store.records import Row
from mpec_npl.study.store.writer import Writer, writing

MAX_WORKERS = 512
Progress: TypeAlias = Callable[[int, int], object]


def run(
    study: Study | str | Path,
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Fit what the folder lacks of a study, and return the folder. A failed fit is a row too.

    The study is checked in full first. A run that was stopped in any way resumes.

    Args:
        study: A Study, or what `Study.load` takes.
        folder: Where the fits are stored. It is made if need be.
        workers: Processes on this machine, each with one BLAS thread. The default is one a core.
        scheduler: The address of a Dask scheduler, whose workers then do the fits.
        progress: Called with the numbers of fits stored and planned, first with what is reused.

    Returns:
        The folder, for `Report`.

    Example:
        >>> import mpec_npl as mn
        >>> keys = {"formulation": "three_firm_entry", "markets": 500, "replications": 2}
        >>> mn.run(mn.Study(methods=["npl", "mle"], **keys), "entry", workers=1).name
        'entry'
    """
    if workers is not None:
        check_count("workers", workers, 1, MAX_WORKERS)
        if scheduler is not None:
            raise InputError("A Dask cluster has its own workers. Give workers or a scheduler.")
    plan = make_plan(study if isinstance(study, Study) else Study.load(study))
    backend = Processes(workers or cpu_count()) if scheduler is None else Cluster(scheduler)
    return complete(plan, folder, backend, progress)


def complete(
    plan: Plan, folder: str | Path, backend: Processes | Cluster, progress: Progress | None
) -> Path:
    """Have the backend do the fits that the folder lacks."""
    folder = Path(folder).expanduser()
    with closing(backend), writing(folder) as writer:
        _complete(plan, writer, backend, progress or (lambda stored, planned: None))
    return folder


def _complete(plan: Plan, writer: Writer, backend: Processes | Cluster, progress: Progress) -> None:
    ids, timeout = writer.register(plan.keys(backend.conditions)), float(plan.study.timeout)
    lacking: dict[int, bytearray] = {}
    for at, series in zip(ids, plan.series, strict=True):
        if series.replications > len(lacking.get(at, b"")):  # two labels may share their fits
            numbers = plan.cells[series.cell].numbers(series.replications)
            lacking[at] = writer.lacking(at, numbers, timeout)
    planned = sum(map(len, lacking.values()))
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
    other_kind = provenance.get("repeats") != backend.conditions.get("repeats")
    if stored < planned or other_kind or not provenance:
        started = datetime.now(UTC).isoformat(timespec="seconds")
        provenance = {"started": started, "threads": backend.threads, **backend.describe()}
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

    setup = Setup(plan.pickles, timeout, library_digest(), backend.threads)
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
    by_cell: dict[int, dict[int, Way]] = {}
    for at, series in zip(ids, plan.series, strict=True):
        if 1 in lacking[at]:
            by_cell.setdefault(series.cell, {})[at] = series.way
    most = max(map(len, lacking.values()))
    numbers = {cell: plan.cells[cell].numbers(most) for cell in by_cell}
    for before in range(most):
        for cell, ways in by_cell.items():
            if fits := [fit for fit in ways.items() if 1 in lacking[fit[0]][before : before + 1]]:
                yield Job(plan.designs[cell], numbers[cell][before], fits)
