"""The speed targets. Each is a ratio of two times from one run, so that the machine cancels."""

from typing import NamedTuple

import numpy as np

from experiments.benchmark.parts import PARTS, STEPS, SYMMETRIC, TEXTBOOK, UNTYPED, baseline, peer
from experiments.benchmark.records import Record, find

UNIT = "unit"
SOLVE, SET_UP, ALL = "seconds", "setup_seconds", "total_seconds"


class Target(NamedTuple):
    """A `method` of a `part`, `against` another of its rows, the unit, or a (part, row).

    It must be `faster` by a factor, or stay `within` a multiple of the other's time. Where the two
    compute one estimator, their θ may differ by `same`. `gb` limits the peak memory.
    """

    part: str
    method: str
    against: str | tuple[str, str]
    figure: str = SOLVE
    faster: float | None = None
    within: float | None = None
    same: float | None = None
    gb: float | None = None


class Verdict(NamedTuple):
    """`share` is our time over the other's. `sound` is about the answers, not the times."""

    share: float
    gap: float | None
    sound: bool
    met: bool


def judge(target: Target, parts: dict[str, Record]) -> Verdict | None:
    """How a target stands. Nothing, if one of its sides was not measured."""
    part, against = target.part, target.against
    ours = find(parts, part, target.method)
    if ours and against == UNIT:
        theirs = {"success": True, target.figure: parts[part]["unit"]}
    else:
        theirs = find(parts, *((part, against) if isinstance(against, str) else against))
    if not (ours and theirs):
        return None
    share = ours.get(target.figure, np.nan) / theirs.get(target.figure, np.nan)
    sound, gap = ours["success"] and theirs["success"] and not ours.get("worse"), None
    if sound and target.same:
        gap = float(np.abs(np.subtract(ours["theta"], theirs["theta"])).max())
        sound = gap <= target.same
        # A peer stops at a looser tolerance. Our speed must not have bought the lower likelihood.
        if against in map(peer, PARTS[part].peers):
            sound = sound and ours["loglik"] >= theirs["loglik"] * (1 + 1e-11)
    met = share <= (1 / target.faster if target.faster else target.within or np.inf)
    met = met and ours.get("peak_gb", 0) <= (target.gb or np.inf)
    return Verdict(share, gap, bool(sound), bool(sound and met))


def _earlier(part: str, method: str, faster: float = 1, figure: str = SOLVE) -> Target:
    return Target(part, method, baseline(method), figure, faster, same=1e-4)


#: By the marker of their table in docs/performance.md.
TARGETS = {
    "peers": [
        Target("five", "mle", peer("epl"), faster=10, same=0.01),
        Target("unstable", "mle", peer("epl"), faster=10, same=0.01),
        Target("five", STEPS, peer("npl"), faster=30),
        Target("clubs", "mle", peer("clubs"), faster=20, same=0.01),
        Target("buses", "mle", peer("nfxp"), faster=20, same=0.01),
        Target("buses", "nfxp", peer("nfxp"), faster=20, same=0.01),
        Target("buses", "mpec-casadi", peer("mpec"), faster=10, same=0.01),
        Target("five", "mpec-casadi", TEXTBOOK, faster=4, same=1e-4),
    ],
    "baseline": [
        *(_earlier("five", method, 2) for method in ("spectral", "mle")),
        *(_earlier("five", method) for method in (STEPS, "mpec-casadi")),
        *(_earlier("unstable", method, 2) for method in PARTS["unstable"].baseline),
        *(_earlier(part, m) for part in ("buses", "states") for m in PARTS[part].baseline),
        _earlier("seven", "mpec-casadi", 3, ALL),
        *(_earlier(part, m, 5, ALL) for part in ("ten", "twelve") for m in PARTS[part].baseline),
    ],
    "targets": [
        Target("million", "spectral", UNIT, ALL, within=300, gb=10),
        Target("million", "mle", UNIT, ALL, within=600, gb=10),
        Target("threads", "spectral", ("million", "spectral"), ALL, faster=1.6, same=1e-4),
        Target("million", SYMMETRIC, "mle", same=1e-4),
        Target("symmetric", "mle", UNIT, within=1),
        Target("symmetric", "mle", UNIT, ALL, within=5, gb=1.5),
        *(
            Target(part, method, "spectral", within=15)
            for part in ("five", "states")
            for method in ("rpm", "two-stage-newton")
        ),
        Target("eight", "rpm", "spectral"),
        *(
            Target("five", route, "mpec-casadi", within=2, same=1e-4)
            for route in ("mpec-pyomo", "mpec-cyipopt")
        ),
        Target("mapping", "mpec-casadi", UNIT, SET_UP, within=1),
        Target("ten", "verify", UNIT, ALL, within=10),
        Target("covariates", "mle", UNIT, ALL, within=5),
        Target("burgers", "spectral", UNIT, ALL, within=5, gb=1.5),
        Target("burgers", "mle", UNIT, ALL, within=15, gb=1.5),
        Target("horizon", "mle", UNIT, ALL, within=3, gb=2),
        Target("types", "mle", UNTYPED, within=20),
        Target("start", "help", "pandas", ALL, within=1),
        Target("workers", "two", "one", ALL),
    ],
}
