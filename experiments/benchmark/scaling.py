"""Every method against firms, states and markets, and the games of ten and twelve firms."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lu_factor

from experiments.benchmark.records import Row, rounded, spread
from experiments.benchmark.targets import compare, methods
from experiments.benchmark.workers import Case, Worker

# Seconds: for a solve, for a fit with its set-up, and for all of one method's repeats.
LIMIT, PATIENCE, REPEATS = 3.0, 10.0, 1.0
_OUT_OF_REACH = ("timeout", "stopped", "unsupported")


def _entry(firms: int) -> Case:
    return Case("five_firm_entry", {"firms": firms, "rn": 2}, 50_000)


def firms() -> Iterator[Row]:
    """The entry game, with 5·2ᴺ states."""
    return _sweep({count: _entry(count) for count in range(2, 9)})


def states() -> Iterator[Row]:
    """The bus engine on finer grids, with upkeep scaled so that buses cross the whole grid."""
    return _sweep(
        {
            count: Case(
                "bus_engine", {"states": count, "theta11": 2.5 * (175 / count) ** 2}, 50_000
            )
            for count in (90, 360, 1440, 5760)
        }
    )


def markets() -> Iterator[Row]:
    """The three-firm game."""
    sizes = (2_000, 20_000, 200_000, 2_000_000)
    return _sweep({count: Case("three_firm_entry", {"rn": 2}, count) for count in sizes})


def _sweep(cases: dict[int, Case]) -> Iterator[Row]:
    """A method that is out of reach at one size is not tried at larger ones."""
    running = methods()
    for size, case in cases.items():
        sample, workers = case.simulate(), []
        for method in running:
            workers.append(Worker(case, sample, method, LIMIT, PATIENCE, None))
            if not _deserves_more(workers[-1].run(), 1):
                workers[-1].close()
        for done in range(1, 6):
            for worker in workers:
                if len(worker.runs) == done and _deserves_more(worker.runs[-1], done):
                    worker.run()
        for worker in workers:
            worker.close()
            yield _announce({"size": size, **worker.summary()})
        running = [w.method for w in workers if w.runs[0]["status"] not in _OUT_OF_REACH]


def _deserves_more(run: Row, done: int) -> bool:
    return run["status"] not in _OUT_OF_REACH and done * run.get("seconds", np.inf) < REPEATS


def _announce(row: Row) -> Row:
    print(row["size"], row["method"], row["status"], row.get("seconds", ""), flush=True)
    return row


def _large(count: int, limits: dict[str, float], se: str | None) -> Iterator[Row]:
    began, case = time.perf_counter(), _entry(count)
    sample = case.simulate()
    seconds = time.perf_counter() - began
    simulation = {"status": "completed", "seconds": spread([seconds]), "total": rounded(seconds)}
    yield _announce({"size": count, "method": "simulation", **simulation})
    for method, limit in limits.items():
        worker = Worker(case, sample, method, limit, 2 * limit + 120, se)
        worker.run()
        worker.close()
        yield _announce({"size": count, **worker.summary()})


def ten() -> Iterator[Row]:
    """`spectral` and `mle` with standard errors, between dense LU factorisations of their size."""
    budgets, rows, factorisations = {"spectral": 30, "mle": 100}, [], []
    for row in _large(10, dict.fromkeys(budgets, 300.0), "expected"):
        rows.append(row)
        matrix = np.random.default_rng(0).standard_normal((5120, 5120)).T
        began = time.perf_counter()
        lu_factor(matrix, overwrite_a=True, check_finite=False)
        factorisations.append(time.perf_counter() - began)
    for row in rows:
        if row["method"] in budgets and "seconds" in row:
            row["target"] = compare(
                f"`{row['method']}`, ten firms, under 4 GB",
                [row["seconds"]["median"]],
                "one LU of 5,120²",
                factorisations,
                within=budgets[row["method"]],
                sound=row["status"] == "converged" and row["peak_mb"] < 4000,
            )
        yield row


def twelve() -> Iterator[Row]:
    """How far each method gets. Only `spectral` and `mle` are given the time to finish."""
    return _large(12, dict.fromkeys(methods(), 20.0) | {"spectral": 600.0, "mle": 600.0}, None)
