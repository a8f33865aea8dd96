import json
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import mpec_npl as mn
from tests.report.stores import fit, write_store

SIZES = [10, 100, 1000]


def sized(folder, backend):
    """`quick` takes size / 1000 seconds. `slow` takes size² / 1000, and is then worse or fails."""
    cells = {
        f"x={size}": {
            "quick": [fit(0.0, seconds=size / 1e3, repeats=[size / 2e3, size / 1e3, size / 500])],
            "<slow>": [fit(0.0, seconds=size**2 / 1e3, loglik=-10 - (size == 1000))],
            "late": [fit(0.0) if size == 10 else fit(status="timeout", seconds=None)],
        }
        for size in SIZES
    }
    write_store(folder, cells, kinds={"quick": "mle", "<slow>": "mle"})
    with closing(sqlite3.connect(folder / "study.sqlite")) as database, database:
        plan = json.loads(database.execute("SELECT plan FROM runs").fetchone()[0])
        for cell, size in zip(plan["cells"], SIZES, strict=True):
            cell |= {"states": size, "varying": {"x": size // 10}}
        provenance = {"backend": backend, "threads": 1, "repeats": 3}
        texts = json.dumps(plan), json.dumps(provenance)
        database.execute("UPDATE runs SET plan = ?, provenance = ?", texts)
    return mn.Report(folder)


def test_the_table_has_slopes_marks_and_failures(tmp_path):
    report = sized(tmp_path, "turns")
    (table,) = report.tables()
    assert list(table.header[:2]) == ["method", "1 (10 states)"]
    assert [list(map(str, row)) for row in table.rows] == [
        ["quick", "10 ms ±38%", "100 ms ±38%", "1.0 s ±38%", "1.00"],
        ["<slow>", "100 ms", "10 s", "1,000 s †", "2.00"],
        ["late", "1.0 s", "timeout", "timeout", "–"],
    ]
    assert "converged to a worse answer: <slow> (x=1000)." in " ".join(report.findings())


@pytest.mark.parametrize("backend", ["turns", "processes"])
def test_a_benchmark_and_a_study_over_sizes_get_the_table_and_the_plot(tmp_path, backend):
    page = sized(tmp_path, backend).write().read_text(encoding="utf-8")
    assert "<slow>" not in page
    for name in ("report.html", "report.md", "report.tex"):
        assert "Time by x" in (tmp_path / name).read_text(encoding="utf-8")
    assert ">2.00</text>" in (tmp_path / "figures" / "scaling.svg").read_text(encoding="utf-8")
    times = pd.read_csv(tmp_path / "times.csv")
    assert (len(times), times["worse"].sum()) == (9, 1)
