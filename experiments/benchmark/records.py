"""The stored results: one JSON file for each part, with the machine that measured it."""

import json
from pathlib import Path
from typing import Any

from mpec_npl.storage import plain, replacing

VERSION = 2
Record = dict[str, Any]


def write(path: Path, part: Record) -> None:
    """Store a part, one row to a line."""
    head = json.dumps({"version": VERSION} | {k: v for k, v in part.items() if k != "rows"})
    lines = ",\n".join(json.dumps(plain(row), ensure_ascii=False) for row in part["rows"])
    with replacing(path) as draft:
        draft.write_text(f'{head[:-1]}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read(folder: Path) -> dict[str, Record]:
    """Every stored part, by name."""
    parts = {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
    for name, part in parts.items():
        if part.get("version") != VERSION:
            raise SystemExit(f"{name}.json is not of format {VERSION}. Run that part again.")
    return parts


def find(parts: dict[str, Record], part: str, label: str) -> Record | None:
    """A method's row, if it was measured."""
    rows = parts[part]["rows"] if part in parts else ()
    return next((row for row in rows if row["method"] == label), None)
