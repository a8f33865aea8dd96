"""One method on one sample in a process of its own, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
from contextlib import suppress
from typing import Any, NamedTuple

import mpec_npl as mn
from experiments.benchmark.records import Row, rounded, spread

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "mpec_npl.estimation.estimate", "mpec_npl.loading"])


class Case(NamedTuple):
    """A formulation with its arguments, and the sample to draw from it."""

    formulation: str
    arguments: dict[str, Any]
    markets: int
    periods: int = 1

    def load(self) -> mn.Problem:
        return mn.load(self.formulation, **self.arguments)

    def simulate(self) -> Any:
        return self.load().simulate(self.markets, self.periods, seed=1)


def _serve(pipe: Any, case: Case, sample: Any, method: str, se: str | None) -> None:
    problem = case.load()
    while pipe.recv():
        began = time.perf_counter()
        result = mn.estimate(problem, sample, method, se=se)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        pipe.send(
            {
                "status": str(result.status),
                "iterations": result.iterations,
                "residual": rounded(result.residual),
                "seconds": result.seconds,
                "setup": rounded(result.setup_seconds),
                "total": rounded(time.perf_counter() - began),
                "peak_mb": round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)),
            }
            | ({} if result.status.success else {"message": result.message})
        )


class Worker:
    """Fits on request. A solve stops itself at `limit` seconds, and is ended at `patience`."""

    def __init__(
        self, case: Case, sample: Any, method: str, limit: float, patience: float, se: str | None
    ) -> None:
        self.method, self._limit, self._patience = method, limit, patience
        self.runs: list[Row] = []
        self._pipe, far = _CONTEXT.Pipe()
        arguments = (far, case, sample, f"{method}:time_limit={limit}", se)
        self._process = _CONTEXT.Process(target=_serve, args=arguments, daemon=True)
        self._process.start()
        far.close()

    def run(self) -> Row:
        """One more fit."""
        try:
            self._pipe.send(True)
            stopped = {"status": "stopped", "message": f"No answer in {self._patience:g} s."}
            self.runs.append(self._pipe.recv() if self._pipe.poll(self._patience) else stopped)
        except (EOFError, OSError):
            self.runs.append({"status": "error", "message": "The process died."})
        if "seconds" not in self.runs[-1]:
            self.close()
        return self.runs[-1]

    def close(self) -> None:
        """Ask the process to end, and make it if it is busy."""
        with suppress(OSError):
            self._pipe.send(False)
        self._process.join(0.5)
        self._process.kill()
        self._process.join()

    def summary(self) -> Row:
        """Set-up and memory of the first fit, and the times of the others if there were any."""
        row = {"method": self.method, "limit": self._limit, **self.runs[0]}
        if "seconds" in row:
            warm = [run["seconds"] for run in self.runs[1:] if run["status"] == row["status"]]
            row["seconds"] = spread(warm or [row["seconds"]])
        return row
