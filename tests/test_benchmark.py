"""The benchmark's bookkeeping. Nothing here is timed."""

import json
import shlex
import sys

import pytest

import mpec_npl as mn
from experiments.benchmark import records, report, targets

STORED = """{"version": 1, "seconds": 9, "machine": {"date": "2026-01-01", "processor": "Abacus",
"cores": 2, "memory_gb": 24, "system": "Linux", "load": 0.1, "threads": 1,
"versions": {"numpy": "2.0"}}, "rows": [
{"size": 2, "method": "mle", "limit": 3.0, "status": "converged", "setup": 0.0, "peak_mb": 90,
"seconds": {"median": 0.002, "low": 0.0019, "high": 0.0021, "runs": 5}},
{"size": 3, "method": "mle", "limit": 3.0, "status": "timeout", "setup": 0.0, "peak_mb": 95,
"seconds": {"median": 3.1, "low": 3.1, "high": 3.1, "runs": 1}},
{"size": 2, "method": "rpm", "limit": 3.0, "status": "stopped", "message": "No answer in 10 s."}
]}"""


def test_stored_results_become_tables_and_figures_in_place(tmp_path):
    (tmp_path / "firms.json").write_text(STORED)
    page = tmp_path / "performance.md"
    page.write_text("a\n<!-- firms -->\nold\n<!-- end -->\nb\n<!-- ten -->\nkept\n<!-- end -->\n")
    report.write(records.read(tmp_path), tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "| `mle` | 2.00 ±5% | > 3,000 |\n| `rpm` | stopped |  |\n<!-- end -->\nb" in text
    assert "old" not in text
    assert "kept" in text
    assert (tmp_path / "figures" / "benchmark-firms.svg").exists()


def test_another_format_is_refused(tmp_path):
    (tmp_path / "firms.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(SystemExit, match="Run that part again"):
        records.read(tmp_path)


def test_a_target_is_met_only_by_a_sound_fit_that_is_quick_enough():
    def met(**goal):
        return targets.compare("ours", [1, 2, 90], "theirs", [20, 20, 20], **goal)["met"]

    assert [met(faster=10), met(faster=11), met(faster=5, sound=False)] == [True, False, False]
    assert [met(within=0.1), met(within=0.09)] == [True, False]


def test_a_less_accurate_fit_fails_the_check():
    problem = mn.load("three_firm_entry", rn=2)
    sample = problem.simulate(markets=20_000, seed=1)
    exact, rough = (targets.Fit(problem, sample, method) for method in ("mle", "one-step-mle"))
    assert exact.accuracy(list(rough.result.theta.values()))["sound"]
    assert not rough.accuracy(list(exact.result.theta.values()))["sound"]


def test_the_peer_protocol():
    python = shlex.quote(sys.executable)
    echo = "import json, sys; print(json.dumps({'seconds': 2, 'job': sys.argv[1]}))"
    peer = targets.Peer(f"{python} -c {shlex.quote(echo)}", "clubs")
    assert (peer(), peer.answer["job"]) == (2, "clubs")
    with pytest.raises(SystemExit, match="failed"):
        targets.Peer(f"{python} -c pass", "clubs")()
