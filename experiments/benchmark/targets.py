"""Each speed target as a ratio of two timings that took turns in one run."""

import json
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mpec_npl as mn
from experiments.benchmark.records import Row, rounded, spread
from experiments.plain_mpec import plain_mpec
from mpec_npl.estimators.registry import METHODS

NPL_STEPS = 20


class Fit:
    """One of our methods on one sample. A call gives the seconds of the solve with its start."""

    def __init__(self, problem: mn.Problem, sample: Any, method: str) -> None:
        self.problem, self.sample, self.method = problem.given(sample), sample, method
        self.result = self._run()

    def _run(self) -> mn.Result:
        result = mn.estimate(self.problem, self.sample, self.method, se=None)
        if not result.status.success:
            print(f"{self.method} ended as {result.status}", file=sys.stderr)
        return result

    def __call__(self) -> float:
        if self.result.seconds < 0.2:
            self._run()  # refills the caches, as the peer's own warm-up does
        self.result = self._run()
        return self.result.seconds

    def accuracy(self, theta: Any) -> Row:
        """Ours against another program's θ, with both likelihoods taken at an equilibrium."""
        ours = self.result
        ccp = self.problem.equilibrium(dict(zip(ours.theta, theta, strict=True)), near=ours.ccp)
        gain = ours.loglik - float(np.vdot(self.sample.counts, np.log(ccp)))
        gap = float(np.abs(np.subtract(theta, list(ours.theta.values()))).max())
        # A large gap would mean that the two did not solve the same problem.
        sound = ours.status.success and gain > -1e-11 * abs(ours.loglik) and gap < 0.01
        return {"sound": bool(sound), "loglik_gain": rounded(gain), "theta_gap": rounded(gap)}


class Peer:
    """One job of the peer command."""

    def __init__(self, command: str, *arguments: str) -> None:
        self._command = [*shlex.split(command), *arguments]
        self.answer: Row = {}

    def __call__(self) -> float:
        try:
            done = subprocess.run(self._command, stdout=subprocess.PIPE, check=True, timeout=600)
            self.answer = json.loads(done.stdout)
            return float(self.answer["seconds"])
        except (OSError, subprocess.SubprocessError, ValueError, KeyError) as error:
            raise SystemExit(f"The peer {shlex.join(self._command)} failed: {error!r}") from None


def take_turns(rounds: int, *jobs: Callable[[], float]) -> list[list[float]]:
    """Each job's seconds, with the jobs run in rotation."""
    return [
        list(one) for one in zip(*([job() for job in jobs] for _ in range(rounds)), strict=True)
    ]


def compare(
    job: str,
    ours: list[float],
    against: str,
    theirs: list[float],
    *,
    faster: float | None = None,
    within: float | None = None,
    sound: bool = True,
    **more: Any,
) -> Row:
    """A target: `faster` by at least a factor, or `within` a multiple of the other's time."""
    share = statistics.median(ours) / statistics.median(theirs)
    ratio, met = (1 / share, 1 / share >= faster) if faster else (share, share <= within)
    print(f"{job} against {against}: {ratio:.3g}", flush=True)
    goal = {"faster": faster} if faster else {"within": within}
    times = {"ours": spread(ours), "against": against, "theirs": spread(theirs)}
    verdict = {"ratio": rounded(ratio), "sound": sound, "met": met and sound}
    return {"job": job, **times, **goal, **verdict, **more}


def measure(peer: str | None, data: Path) -> Iterator[Row]:
    """Every target but those of ten firms. Those against peers need the command and the data."""
    if peer:
        yield from _five_firms(peer)
        if data.is_dir():
            yield from _real_data(peer, data)
        else:
            print(f"{data} is absent, so the real data are left out.", file=sys.stderr)
    yield from _routes()
    yield from _markets()
    yield _start_up()


def _five(rn: float, markets: int = 1600) -> tuple[mn.Problem, Any]:
    problem = mn.load("five_firm_entry", rn=rn)
    return problem, problem.simulate(markets=markets, seed=1)


def _race(peer: Peer, against: str, faster: float, fits: dict[str, Fit]) -> Iterator[Row]:
    theirs, *ours = take_turns(5, peer, *fits.values())
    for (job, fit), seconds in zip(fits.items(), ours, strict=True):
        checked = fit.accuracy(peer.answer["theta"])
        yield compare(job, seconds, against, theirs, faster=faster, peer=peer.answer, **checked)


def _five_firms(command: str) -> Iterator[Row]:
    columns = ["size", *(f"{stem}{i}" for stem in ("active", "lagged") for i in range(1, 6))]
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "sample.csv")
        for rn in (4, 2.5):
            problem, sample = _five(rn)
            sample.to_frame()[columns].to_csv(path, index=False)
            fits = {f"`mle`, five firms, rn = {rn}": Fit(problem, sample, "mle")}
            yield from _race(Peer(command, "epl", path), "EPL under Octave", 10, fits)
        peer, fit = (
            Peer(command, "npl-iteration", path),
            Fit(problem, sample, f"npl:steps={NPL_STEPS}"),
        )
        theirs, ours = take_turns(5, peer, lambda: fit() / fit.result.iterations)
    job = "one NPL iteration, five firms"
    yield compare(job, ours, "NPL under Octave", theirs, faster=30, peer=peer.answer)


def _real_data(command: str, data: Path) -> Iterator[Row]:
    clubs = mn.load("entry_exit", beta=0.95, transition=data / "wholesale_clubs" / "ptrans.txt")
    columns = {"period": "year", "size": "pop", "lagged": "lactive"}
    sample = clubs.read(data / "wholesale_clubs" / "clubstore_county.csv", columns)
    fits = {"`mle`, wholesale clubs": Fit(clubs, sample, "mle")}
    yield from _race(Peer(command, "clubs"), "EPL under Octave", 20, fits)

    bus, table = mn.load("bus_engine"), pd.read_csv(data / "bus_engines" / "buses_90_states.csv")
    sample = bus.read(table[table["group"] == 4])
    for job, faster, methods in (("nfxp", 20, ["mle", "nfxp"]), ("mpec", 10, ["mpec-casadi"])):
        fits = {f"`{method}`, bus group 4": Fit(bus, sample, method) for method in methods}
        yield from _race(Peer(command, job), f"ruspy's {job.upper()}", faster, fits)


def methods() -> list[str]:
    """Every method that is installed."""
    return [name for name in METHODS if name != "mpec-cyipopt" or find_spec("cyipopt")]


def _routes() -> Iterator[Row]:
    problem, sample = _five(2.5)
    fits = {name: Fit(problem, sample, name) for name in methods() if name.startswith("mpec-")}
    textbook, answers = plain_mpec(problem), []

    def plain() -> float:
        answers.append(textbook(sample))
        return answers[-1][1]

    def build() -> float:
        fresh, began = mn.load("five_firm_entry", rn=2.5).model, time.perf_counter()
        mn.method("mpec-casadi").prepare(fresh)
        return time.perf_counter() - began

    theirs, building, *solves = take_turns(3, plain, build, *fits.values())
    seconds, main = dict(zip(fits, solves, strict=True)), fits.pop("mpec-casadi")
    own, job = seconds["mpec-casadi"], "`mpec-casadi`, five firms"
    checked = main.accuracy(answers[-1][0])
    yield compare(job, own, "the plain program, default IPOPT", theirs, faster=4, **checked)
    yield compare("building that NLP", building, "one solve", own, within=3)
    for name, fit in fits.items():
        checked = fit.accuracy(list(main.result.theta.values()))
        yield compare(
            f"`{name}`, five firms", seconds[name], "`mpec-casadi`", own, within=2, **checked
        )


def _markets() -> Iterator[Row]:
    def growth(job: str, problem: mn.Problem, few: int, method: str) -> Row:
        samples = (problem.simulate(markets=markets, seed=1) for markets in (100 * few, few))
        fits = [Fit(problem, sample, method) for sample in samples]
        large, small = take_turns(11, *fits)
        sound = all(fit.result.status.success for fit in fits)
        more = {"sound": sound, "iterations": [fit.result.iterations for fit in fits]}
        return compare(job, large, f"{few:,} markets", small, within=1.2, **more)

    yield growth("`mle`, five firms, 160,000 markets", _five(2.5)[0], 1600, "mle")
    three = mn.load("three_firm_entry", rn=2)
    rows = [
        growth(f"`{name}`, three firms, 200,000 markets", three, 2000, name) for name in methods()
    ]
    worst = max(rows, key=lambda row: (not row["sound"], row["ratio"]))
    ratios = {name: row["ratio"] for name, row in zip(methods(), rows, strict=True)}
    yield worst | {"job": f"{worst['job']} (the worst of {len(rows)} methods)", "all": ratios}


def _start_up() -> Row:
    def run(*command: str) -> float:
        began = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    program = shutil.which("mpec-npl", path=Path(sys.executable).parent) or "mpec-npl"
    jobs = partial(run, program, "--help"), partial(run, sys.executable, "-c", "import pandas")
    ours, theirs = (seconds[1:] for seconds in take_turns(8, *jobs))
    return compare("`mpec-npl --help`", ours, "`import pandas`", theirs, within=1)
