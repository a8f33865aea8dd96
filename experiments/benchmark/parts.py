"""What the benchmark times."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import mpec_npl as mn

HERE = Path(__file__).parent
Job = Callable[[], object]


class Real(NamedTuple):
    """A file below the data's folder, how to read it, and arguments that name other files there."""

    file: str
    read: Callable[[mn.Problem, Path], mn.Sample]
    arguments: Callable[[Path], dict[str, Any]] = lambda folder: {}


@dataclass(frozen=True)
class Part:
    """Methods on one sample, or on a grid of sizes.

    Attributes:
        baseline: The methods that the earlier release runs too.
        peers: The jobs of the peer command.
        jobs: Work other than a fit. Each takes the problem and the sample, and gives what to time.
        shown: Which of `simulate` and `read` the page states.
        whole: Whether standard errors are computed, and the unit of time measured.
        long: Whether it runs on request only.
    """

    title: str
    formulation: str
    arguments: dict[str, Any]
    markets: int | list[int] = 0
    methods: Sequence[Any] = ()
    periods: int = 1
    grid: dict[str, list[Any]] = field(default_factory=dict)
    real: Real | None = None
    baseline: Sequence[str] = ()
    peers: Sequence[str] = ()
    jobs: dict[str, Callable[[mn.Problem, mn.Sample], Job]] = field(default_factory=dict)
    shown: Sequence[str] = ()
    whole: bool = False
    repeats: int = 5
    timeout: float = 30
    threads: int = 1
    long: bool = False

    @property
    def se(self) -> str:
        return "expected" if self.whole else "none"

    @property
    def sweeps(self) -> bool:
        return bool(self.grid) or isinstance(self.markets, list)


def baseline(method: str) -> str:
    """The label of the earlier release's method."""
    return f"{method} in 9d53734"


def peer(job: str) -> str:
    """The label of a peer's job."""
    return f"peer's {job}"


def _group_four(problem: mn.Problem, path: Path) -> mn.Sample:
    return problem.read(pd.read_csv(path).query("group == 4"))


def _clubs(problem: mn.Problem, path: Path) -> mn.Sample:
    return problem.read(path, {"period": "year", "size": "pop", "lagged": "lactive"})


def _verify(problem: mn.Problem, sample: mn.Sample) -> Job:
    theta = mn.estimate(problem, sample, "spectral", starts=1, se=None).theta
    return partial(mn.verify, problem, sample, theta)


def _diagnose(problem: mn.Problem, sample: mn.Sample) -> Job:
    return partial(mn.diagnose, problem)


def _python(*arguments: str) -> Callable[[mn.Problem, mn.Sample], Job]:
    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, capture_output=True, check=True
            )

    return lambda problem, sample: run


def _study(workers: int) -> Callable[[mn.Problem, mn.Sample], Job]:
    return _python(
        "-m", "mpec_npl", "run", "coverage", "--replications=100", f"--workers={workers}"
    )


def _entry(title: str, firms: int, methods: Sequence[Any], **keys: Any) -> Part:
    return Part(title, "five_firm_entry", {"firms": firms, "rn": 2}, 50_000, methods, **keys)


def _distinct(markets: int, **keys: Any) -> Part:
    title, arguments = f"{markets:,} distinct markets", {"covariates": "income,rent"}
    return Part(title, "entry_exit", arguments, markets, ["mle"], 5, **_ONCE | keys)


def _investment(title: str, methods: Sequence[Any], symmetric: bool = False, **keys: Any) -> Part:
    arguments = {"symmetric": True} if symmetric else {}
    return Part(title, "capital_investment", arguments, 20_000, methods, **_ONCE | keys)


INSTALLED = [name for name in mn.METHODS if name != "mpec-cyipopt" or find_spec("cyipopt")]
STEPS, TEXTBOOK, SYMMETRIC = "npl:steps=20", "textbook MPEC", "mle, symmetric"
UNTYPED = "mle, no types"
# One of each family, which is as many lines as a plot can hold.
_DRAWN = ["pml", "npl", "spectral", "rpm", "epl", "mle", "min-distance", "gmm", "afxp", "bbl"]
_DRAWN = [name for name in _DRAWN if name in mn.METHODS]
_BOTH, _NEWTON = ["spectral", "mle"], ["spectral", "rpm", "two-stage-newton"]
_ONCE: dict[str, Any] = {"whole": True, "repeats": 0, "timeout": 3600}
_BUSES = ["npl", "spectral", "nfxp", "mle", "mpec-casadi"]
_TEXTBOOK = {"label": TEXTBOOK, "command": [sys.executable, HERE.parent / "plain_mpec.py"]}

PARTS = {
    "five": Part(
        "Five firms", "five_firm_entry", {"rn": 2.5}, 1600, [*INSTALLED, STEPS, _TEXTBOOK],
        baseline=[STEPS, "spectral", "mle", "mpec-casadi"], peers=["epl", "npl"], timeout=15,
    ),
    "unstable": Part(
        "Five firms, rn = 4", "five_firm_entry", {"rn": 4}, 1600, _BOTH, baseline=_BOTH,
        peers=["epl"],
    ),
    "clubs": Part(
        "Wholesale clubs", "entry_exit", {}, methods=["mle"], peers=["clubs"],
        real=Real(
            "wholesale_clubs/clubstore_county.csv", _clubs,
            lambda folder: {"transition": str(folder / "wholesale_clubs" / "ptrans.txt")},
        ),
    ),
    "buses": Part(
        "Rust's bus group 4", "bus_engine", {}, methods=_BUSES, baseline=_BUSES,
        peers=["nfxp", "mpec"], real=Real("bus_engines/buses_90_states.csv", _group_four),
    ),
    # Upkeep is scaled so that buses cross the whole grid.
    "states": Part(
        "Buses on a fine grid", "bus_engine", {"states": 1440, "theta11": 2.5 * (175 / 1440) ** 2},
        50_000, [*_NEWTON, "mle", "mpec-casadi"], baseline=[*_BOTH, "mpec-casadi"],
    ),
    "firms": Part(
        "", "five_firm_entry", {"rn": 2}, 50_000,
        [*_DRAWN, {"method": "mpec-casadi", "where": {"firms": [3, 4, 5, 6]}}],
        grid={"firms": [3, 4, 5, 6, 7]}, repeats=3, timeout=20,
    ),
    "markets": Part(
        "", "three_firm_entry", {"rn": 2}, [2_000, 20_000, 200_000, 2_000_000],
        ["pml", "spectral", "mle", "mpec-casadi"],
    ),
    "seven": _entry("Seven firms", 7, ["mpec-casadi"], baseline=["mpec-casadi"], **_ONCE),
    "eight": _entry("Eight firms", 8, ["spectral", "rpm"], **_ONCE),
    "ten": _entry(
        "Ten firms", 10, _BOTH, baseline=_BOTH, jobs={"verify": _verify, "diagnose": _diagnose},
        **_ONCE,
    ),
    "mapping": Part(
        "A mapping with one mean", str(HERE / "mean_field.py"), {}, 20_000, ["mpec-casadi"],
        baseline=["mpec-casadi"], **_ONCE,
    ),
    "covariates": _distinct(2000),
    "more_covariates": _distinct(20_000, long=True),
    "burgers": Part(
        "Burger chains, 422 districts", "burger_chains", {"kinds": 422}, 422, _BOTH, 5, **_ONCE
    ),
    "horizon": Part("Buses with a finite horizon", "finite_buses", {}, 1000, ["mle"], 20, **_ONCE),
    "types": Part(
        "Two unobserved types", "entry_exit", {"types": 2}, 3000,
        ["mle", {"label": UNTYPED, "method": "mle", "set": {"types": 1}}], 8, whole=True,
    ),
    "thirty": Part(
        "Thirty identical firms", "entry_exit", {"firms": 30, "symmetric": True}, 2000, ["mle"], 5,
        **_ONCE,
    ),
    "rows": Part(
        "A file of a million rows", "entry_exit", {}, 100_000, ["mle"], 10, shown=["read"], **_ONCE
    ),
    "symmetric": _investment("Investment, symmetric", _BOTH, True, repeats=3),
    "start": Part(
        "", "three_firm_entry", {}, 100,
        jobs={"help": _python("-m", "mpec_npl", "-h"), "pandas": _python("-c", "import pandas")},
    ),
    "twelve": _entry("Twelve firms", 12, _BOTH, baseline=_BOTH, long=True, **_ONCE),
    "million": _investment(
        "Investment", [*_BOTH, {"label": SYMMETRIC, "method": "mle", "set": {"symmetric": True}}],
        shown=["simulate"], long=True,
    ),
    "threads": _investment("Investment, two threads", ["spectral"], threads=2, long=True),
    "workers": Part(
        "", "three_firm_entry", {}, 100, jobs={"one": _study(1), "two": _study(2)}, repeats=1,
        long=True,
    ),
}  # fmt: skip
