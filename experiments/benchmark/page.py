"""The tables that stand between markers in docs/performance.md."""

from collections.abc import Iterator
from pathlib import Path

from experiments.benchmark.parts import PARTS, STEPS, SYMMETRIC, TEXTBOOK, UNTYPED, baseline, peer
from experiments.benchmark.records import Record
from experiments.benchmark.targets import ALL, SET_UP, SOLVE, TARGETS, UNIT, Target, judge
from experiments.pages import fill, markdown_table
from mpec_npl.report.wording import duration

_NAMES = {
    STEPS: "20 NPL iterations",
    SYMMETRIC: "`mle` with `symmetric=true`",
    UNTYPED: "`mle` with no types",
    TEXTBOOK: "the textbook MPEC",
    peer("epl"): "EPL under Octave",
    peer("clubs"): "EPL under Octave",
    peer("npl"): "NPL under Octave",
    peer("nfxp"): "ruspy's NFXP",
    peer("mpec"): "ruspy's MPEC",
    "help": "`mpec-npl --help`",
    "pandas": "`import pandas`",
    "one": "one worker",
    "two": "the study `coverage` on two workers",
}
_FIGURES = {SOLVE: "solve", SET_UP: "set-up", ALL: "in all"}


def write(parts: dict[str, Record], page: Path) -> None:
    """Refresh the page, if it is there."""
    if page.exists():
        page.write_text(fill(page.read_text(encoding="utf-8"), tables(parts)), encoding="utf-8")


def tables(parts: dict[str, Record]) -> dict[str, str]:
    """Markdown by marker."""
    head = ["Model", "Job", "Against", "Result", "Target", "Gap in θ"]
    blocks = {
        marker: markdown_table(head, filter(None, (_verdict(one, parts) for one in targets)))
        for marker, targets in TARGETS.items()
    }
    if "five" in parts:
        head = ["Method", "Solve", "Set-up", "Iterations", "Evaluations of Ψ", "LUs"]
        blocks["methods"] = markdown_table(head, map(_method, _own("five", parts)))
    head = ["Model", "States", "Job", "Solve", "In all", "Peak memory"]
    return blocks | {"models": markdown_table(head, _models(parts)), "machine": _machine(parts)}


def _name(label: str) -> str:
    return "9d53734" if label.endswith(baseline("")) else _NAMES.get(label, f"`{label}`")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def _own(name: str, parts: dict[str, Record]) -> Iterator[Record]:
    """The rows whose times the page states. The others show as ratios."""
    part = PARTS[name]
    others = [*map(baseline, part.baseline), *map(peer, part.peers), STEPS, TEXTBOOK, SYMMETRIC]
    others += [UNTYPED, *{"simulate", "read"} - {*part.shown}]
    return (row for row in parts[name]["rows"] if row["method"] not in others)


def _solve(row: Record) -> str:
    return duration(row[SOLVE]) if row["success"] else row["status"]


def _method(row: Record) -> list[str]:
    counts = (row.get(key) for key in ("iterations", "evaluations", "factorisations"))
    setup = duration(row[SET_UP]) if row["method"].startswith("mpec-") and row["success"] else ""
    shown = ("" if count is None else f"{count:,.0f}" for count in counts)
    return [_name(row["method"]), _solve(row), setup, *shown]


def _models(parts: dict[str, Record]) -> Iterator[list[str]]:
    for name, part in PARTS.items():
        if name in parts and part.title and (part.whole or part.real) and part.threads == 1:
            rows = [*_own(name, parts)]
            model = [part.title, f"{max(row.get('states', 0) for row in rows):,}"]
            for row in rows:
                whole = duration(row[ALL]) if part.whole and row["success"] else ""
                peak = f"{row['peak_gb']:.2f} GB" if "peak_gb" in row else ""
                yield [
                    *model,
                    _name(row["method"]),
                    _solve(row) if "status" in row else "",
                    whole,
                    peak,
                ]
                model = ["", ""]


def _verdict(target: Target, parts: dict[str, Record]) -> list[str] | None:
    if (verdict := judge(target, parts)) is None:
        return None
    share, against = verdict.share, target.against
    if against == UNIT:
        against, result = "the unit", f"{_number(share)} units"
    else:
        against = _name(against) if isinstance(against, str) else "one thread"
        as_long = target.within or (share > 1 and not target.faster)
        result = f"{_number(share)}× as long" if as_long else f"{_number(1 / share)}× as fast"
    goal = f"≥ {target.faster:g}" if target.faster else f"≤ {target.within}" * bool(target.within)
    goal += f" and ≤ {target.gb} GB" * bool(target.gb)
    if not verdict.sound:
        goal = f"{goal} **failed its check**".strip()
    elif goal:
        goal += ", met" if verdict.met else ", **missed**"
    title = PARTS[target.part].title
    job = _name(target.method) + f", {_FIGURES[target.figure]}" * (
        target.figure != SOLVE and title != ""
    )
    return [title, job, against, result, goal, "" if verdict.gap is None else f"{verdict.gap:.0e}"]


def _machine(parts: dict[str, Record]) -> str:
    groups: dict[str, list[str]] = {}
    for name, part in parts.items():
        machine, versions = part["machine"], part["versions"]
        shown = [
            k for k in ("python", "numpy", "scipy", "numba", "casadi", "pyomo") if k in versions
        ]
        text = (
            f"{part['date']}, {machine['processor']}, {machine['cores']} cores, "
            f"{machine['memory_gb']:.0f} GB, {machine['system']}; "
            + ", ".join(f"{library} {versions[library]}" for library in shown)
        )
        groups.setdefault(text, []).append(f"`{name}` ({part['load']})")
    lines = [
        f"- {text}. Parts and their loads: {', '.join(names)}." for text, names in groups.items()
    ]
    if units := [part["unit"] for part in parts.values() if part["unit"]]:
        lines.append(f"- The unit took from {min(units):.1f} to {max(units):.1f} s.")
    rows = (row for name, part in parts.items() for row in part["rows"] if row["success"])
    peers = {
        row["message"] for row in rows if row["method"].startswith(peer("")) and "message" in row
    }
    return "\n".join([*lines, *(f"- Peer: {version}." for version in sorted(peers))])
