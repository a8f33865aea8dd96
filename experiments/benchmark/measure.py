"""One part of the benchmark, measured by `mn.bench`."""

import datetime
import json
import shlex
import shutil
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.linalg import lu_factor

import mpec_npl as mn
from experiments.benchmark.parts import Part, baseline, peer
from experiments.benchmark.records import Record
from mpec_npl.study.design.fingerprints import digest
from mpec_npl.study.execution.provenance import environment


class Setting(NamedTuple):
    """The folders of a run, and the other programs that it was given."""

    scratch: Path
    figures: Path
    data: Path
    baseline: Path | None
    peer: str | None


def measure(name: str, part: Part, setting: Setting) -> Record | None:
    """The part's rows, with the machine. Nothing, if its real data are absent."""
    if part.real and not (setting.data / part.real.file).is_file():
        print(f"{setting.data / part.real.file} is absent, so {name} is left out.", file=sys.stderr)
        return None
    began, load = time.perf_counter(), psutil.getloadavg()[0]
    units = [unit()] if part.whole else []
    rows = _sweep(name, part, setting) if part.sweeps else [*_single(name, part, setting)]
    units += [unit(), unit()] if part.whole else []
    return {
        "date": datetime.date.today().isoformat(),
        **environment(),
        "load": round(load, 1),
        "seconds": round(time.perf_counter() - began),
        "unit": round(statistics.median(units), 3) if units else None,
        "rows": rows,
    }


def unit() -> float:
    """The seconds of one dense LU of 5,120²."""
    matrix = np.random.default_rng(0).standard_normal((5120, 5120)).T
    return _timed(lambda: lu_factor(matrix, overwrite_a=True, check_finite=False))[1]


def _sweep(name: str, part: Part, setting: Setting) -> list[Record]:
    report = _bench(name, part, setting, part.methods, grid=part.grid, markets=part.markets, seed=1)
    setting.figures.mkdir(parents=True, exist_ok=True)
    drawn = report.write().parent / "figures" / "scaling.svg"
    shutil.copy(drawn, setting.figures / f"benchmark-{name}-scaling.svg")
    return [*_rows(report)]


def _single(name: str, part: Part, setting: Setting) -> Iterator[Record]:
    """Every program reads the same file, and "in all" includes that."""
    arguments = part.arguments | (part.real.arguments(setting.data) if part.real else {})
    path = setting.scratch / digest(part.formulation, arguments, part.markets, part.periods)
    if not (path := path.with_suffix(".csv")).exists():
        problem = mn.load(part.formulation, **arguments)
        if part.real:
            sample = part.real.read(problem, setting.data / part.real.file)
        else:
            sample, seconds = _timed(lambda: problem.simulate(part.markets, part.periods, seed=1))
            yield _job("simulate", [seconds])
        sample.to_frame().to_csv(path, index=False)
    problem, loading = _timed(lambda: mn.load(part.formulation, **arguments))
    sample, reading = _timed(lambda: problem.read(path))
    yield _job("read", [reading])
    if methods := [*part.methods, *_others(part, setting, arguments)]:
        report = _bench(name, part, setting, methods, set=arguments, data={"files": path})
        for row in _rows(report):
            if row["method"] not in map(baseline, part.baseline) and "total_seconds" in row:
                row["total_seconds"] = round(row["total_seconds"] + loading + reading, 4)
            yield row
    jobs = {label: prepare(problem, sample) for label, prepare in part.jobs.items()}
    turns = [[_timed(job)[1] for job in jobs.values()] for _ in range(part.repeats or 1)]
    yield from map(_job, jobs, zip(*turns, strict=True))


def _others(part: Part, setting: Setting, arguments: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The baseline and the peers, as a study's commands."""
    if setting.baseline:
        script = [sys.executable, Path(__file__).with_name("release.py")]
        case = [setting.baseline.resolve(), part.formulation, json.dumps(arguments)]
        for method in part.baseline:
            command = [*script, *case, method, part.se]
            yield {"label": baseline(method), "command": command, "se": "none"}
    if setting.peer:
        for job in part.peers:
            yield {"label": peer(job), "command": [*shlex.split(setting.peer), job], "se": "none"}


def _bench(name: str, part: Part, setting: Setting, methods: Any, **keys: Any) -> mn.Report:
    keys = {"set": part.arguments, "se": part.se, "timeout": part.timeout, **keys}
    keys |= {"repeats": part.repeats, "threads": part.threads}
    report = mn.Report(mn.bench(part.formulation, methods, setting.scratch / name, **keys))
    print(f"{name}\n\n{report}\n", flush=True)
    return report


def _rows(report: mn.Report) -> Iterator[Record]:
    """Those of times.csv, each with its answer."""
    found = report.to_dict()
    fits = (method for cell in found["cells"] for method in cell["methods"])
    for times, fit in zip(found["times"], fits, strict=True):
        row = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in times.items()}
        row |= {"theta": [one["mean"] for one in fit["parameters"].values()]}
        row |= {"loglik": fit["loglik"]}
        yield {key: value for key, value in row.items() if value not in (None, "")}


def _job(label: str, seconds: Any) -> Record:
    median = float(f"{statistics.median(seconds):.4g}")
    print(f"{label}: {median} s", flush=True)
    return {"method": label, "success": True, "total_seconds": median, "timings": len(seconds)}


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return job(), time.perf_counter() - began
