"""The figures, and the tables that stand between markers in docs/performance.md."""

import re
from pathlib import Path

from experiments.benchmark.records import Row
from experiments.pages import fill, markdown_table
from mpec_npl.estimators.registry import METHODS
from mpec_npl.report import canvas

SWEEPS = {"firms": "States (2 to 8 firms)", "states": "States", "markets": "Markets"}
_SUCCESSES = ("converged", "completed")


def write(parts: dict[str, Row], docs: Path) -> None:
    """Draw each sweep, and refresh the page if it is there."""
    for name in SWEEPS.keys() & parts.keys():
        _draw(name, parts[name]["rows"], docs / "figures" / f"benchmark-{name}.svg")
    page = docs / "performance.md"
    if page.exists():
        page.write_text(fill(page.read_text(encoding="utf-8"), tables(parts)), encoding="utf-8")


def tables(parts: dict[str, Row]) -> dict[str, str]:
    """Markdown by marker."""
    rows = {name: part["rows"] for name, part in parts.items()}
    targets = [
        *rows.get("targets", []),
        *(r["target"] for r in rows.get("ten", []) if "target" in r),
    ]
    blocks = {name: _sweep(name, rows[name]) for name in SWEEPS.keys() & rows.keys()}
    blocks |= {name: _large(rows[name]) for name in ("ten", "twelve") if name in rows}
    if "firms" in rows:
        blocks["setup"] = _setup(rows["firms"])
    return blocks | {"targets": _targets(targets), "machine": _machine(parts, targets)}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def _time(seconds: Row) -> str:
    scale, unit = (1e3, "ms") if seconds["median"] < 1 else (1, "s")
    median, low, high = (_number(scale * seconds[key]) for key in ("median", "low", "high"))
    return f"{median} {unit}" + f" ({low}–{high})" * (seconds["runs"] > 1)


def _targets(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        ratio = _number(row["ratio"])
        reached, goal = f"{ratio}× its time", f"≤ {row.get('within')}"
        if "faster" in row:
            reached, goal = f"{ratio}× faster", f"≥ {row['faster']}"
        verdict = "met" if row["met"] else "**missed**" if row["sound"] else "**failed its check**"
        gap = f"{row['theta_gap']:.0e}" if "theta_gap" in row else ""
        times = [_time(row["ours"]), row["against"], _time(row["theirs"])]
        return [row["job"], *times, reached, f"{goal}, {verdict}", gap]

    return markdown_table(
        ["Job", "Time", "Against", "Its time", "Ratio", "Target", "θ gap"], map(cells, rows)
    )


def _cell(row: Row | None) -> str:
    if row is None:
        return ""
    if row["status"] in _SUCCESSES:
        seconds = row["seconds"]
        width = (seconds["high"] - seconds["low"]) / seconds["median"] / 2
        return _number(1e3 * seconds["median"]) + f" ±{width:.0%}" * (seconds["runs"] > 1)
    return f"> {1e3 * row['limit']:,.0f}" if row["status"] == "timeout" else row["status"]


def _grid(rows: list[Row]) -> tuple[list[int], dict[str, dict[int, Row]]]:
    grid: dict[str, dict[int, Row]] = {}
    for row in rows:
        grid.setdefault(row["method"], {})[row["size"]] = row
    return sorted({row["size"] for row in rows}), grid


def _sweep(name: str, rows: list[Row]) -> str:
    sizes, grid = _grid(rows)
    figure = f"![Time and memory against the number of {name}](figures/benchmark-{name}.svg)"
    return f"{figure}\n\n" + markdown_table(
        [f"Solve in ms, by {name}", *(f"{size:,}" for size in sizes)],
        ([f"`{method}`", *(_cell(own.get(s)) for s in sizes)] for method, own in grid.items()),
    )


def _setup(rows: list[Row]) -> str:
    sizes, grid = _grid([r for r in rows if r["method"].startswith("mpec-") and "setup" in r])
    return markdown_table(
        ["Set-up in s, by firms", *map(str, sizes)],
        (
            [f"`{method}`", *(_number(own[s]["setup"]) if s in own else "" for s in sizes)]
            for method, own in grid.items()
        ),
    )


def _large(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        name = row["method"] if row["method"] == "simulation" else f"`{row['method']}`"
        if row["status"] == "unsupported" or "seconds" not in row:
            needs = re.search(r"needs about [\d,.]+ GB", row["message"])
            return [name, f"refused: {needs[0]}" if needs else row["message"], *[""] * 5]
        return [
            name,
            row["status"],
            str(row.get("iterations", "")),
            "" if row.get("residual") is None else f"{row['residual']:.0e}",
            _number(row["seconds"]["median"]),
            _number(row["total"]),
            f"{row['peak_mb'] / 1e3:.2f}" if "peak_mb" in row else "",
        ]

    head = ["Job", "Outcome", "Iterations", "Residual", "Solve, s", "In all, s", "Peak, GB"]
    return markdown_table(head, map(cells, rows))


def _machine(parts: dict[str, Row], targets: list[Row]) -> str:
    groups: dict[str, list[str]] = {}
    for name, part in parts.items():
        m = part["machine"]
        versions = ", ".join(f"{library} {number}" for library, number in m["versions"].items())
        text = (
            f"{m['date']}, {m['processor']}, {m['cores']} cores, {m['memory_gb']} GB, "
            f"{m['system']}, {m['threads']} BLAS thread; {versions}"
        )
        groups.setdefault(text, []).append(f"`{name}` ({part['seconds']} s, load {m['load']})")
    lines = [f"- {text}. Parts: {', '.join(names)}." for text, names in groups.items()]
    peers = dict.fromkeys(row.get("peer", {}).get("version") for row in targets)
    return "\n".join([*lines, *(f"- Peer: {peer}." for peer in peers if peer)])


def _draw(name: str, rows: list[Row], path: Path) -> None:
    looks = canvas.looks(METHODS)
    sizes, grid = _grid([row for row in rows if row["status"] in _SUCCESSES])
    places = {size: 5 * 2**size if name == "firms" else size for size in sizes}
    with canvas.styled():
        figure, axes = canvas.panels(["Solve, s", "Peak memory, MB"], height=3.2)
        for method, own in grid.items():
            x = [places[size] for size in own]
            style = {"markersize": 3.5, "linewidth": 1, **looks[method]._asdict()}
            axes[0].loglog(x, [row["seconds"]["median"] for row in own.values()], **style)
            axes[1].loglog(x, [row["peak_mb"] for row in own.values()], **style)
        for panel in axes:
            panel.set_xlabel(SWEEPS[name])
            panel.set_xticks(list(places.values()), [f"{x:,}" for x in places.values()])
            panel.minorticks_off()
            panel.grid()
            canvas.logarithmic(panel.yaxis, *panel.get_ylim())
        canvas.legend(figure, {method: looks[method] for method in grid})
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, metadata={"Date": None})
