"""The stored results: one JSON file for each part, with the machine that measured it."""

import datetime
import json
import platform
import re
import statistics
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

import mpec_npl as mn
from mpec_npl.storage import plain, replacing

VERSION = 1
Row = dict[str, Any]


def spread(seconds: Sequence[float]) -> Row:
    """The median and range of repeated timings."""
    figures = {"median": statistics.median(seconds), "low": min(seconds), "high": max(seconds)}
    return {key: rounded(value) for key, value in figures.items()} | {"runs": len(seconds)}


def rounded(value: float) -> float:
    """Four significant digits."""
    return float(f"{value:.4g}")


def machine() -> Row:
    """Hardware, versions, threads, and how busy the machine is."""
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    libraries = {name: version(name) for name in ("numpy", "scipy", "casadi", "pyomo")}
    return {
        "date": datetime.date.today().isoformat(),
        "processor": named[1] if named else platform.processor(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": platform.system(),
        "load": round(psutil.getloadavg()[0], 1),
        "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "versions": {"python": platform.python_version(), "mpec-npl": mn.__version__, **libraries},
    }


def write(folder: Path, part: str, computer: Row, seconds: float, rows: list[Row]) -> None:
    """Store a part, one row to a line."""
    head = json.dumps({"version": VERSION, "machine": computer, "seconds": round(seconds)})
    lines = ",\n".join(json.dumps(plain(row), ensure_ascii=False) for row in rows)
    with replacing(folder / f"{part}.json") as draft:
        draft.write_text(f'{head[:-1]}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read(folder: Path) -> dict[str, Row]:
    """Every stored part, by name."""
    parts = {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
    for name, part in parts.items():
        if part.get("version") != VERSION:
            raise SystemExit(f"{name}.json is not of format {VERSION}. Run that part again.")
    return parts
