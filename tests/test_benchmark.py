"""The benchmark's bookkeeping. Nothing here asserts how long anything takes."""

import json
from pathlib import Path

import pytest

from experiments.benchmark import measure, records
from experiments.benchmark.parts import Part, baseline, peer
from experiments.benchmark.targets import ALL, UNIT, Target, judge

ROOT = Path(__file__).parents[1]
OURS = {"method": "mle", "success": True, "seconds": 2, ALL: 6, "peak_gb": 1}
OURS |= {"theta": [1.0], "loglik": -100.0}


def stored(**theirs):
    rows = [OURS, OURS | {"method": peer("epl"), "seconds": 20} | theirs]
    return {"five": {"unit": 3, "rows": rows}}


@pytest.mark.parametrize(
    ("goal", "theirs", "met"),
    [
        ({"faster": 10}, {}, True),
        ({"faster": 11}, {}, False),
        ({"within": 0.1}, {}, True),
        ({"within": 0.09}, {}, False),
        ({"within": 1, "gb": 0.9}, {}, False),
        ({"faster": 2}, {"success": False}, False),
        ({"faster": 2, "same": 0.01}, {"theta": [1.001], "loglik": -100.1}, True),
        ({"faster": 2, "same": 0.01}, {"theta": [1.001], "loglik": -99.9}, False),
        ({"faster": 2, "same": 0.01}, {"theta": [1.1]}, False),
    ],
)
def test_a_target_is_met_only_by_a_sound_fit_that_is_quick_enough(goal, theirs, met):
    assert judge(Target("five", "mle", peer("epl"), **goal), stored(**theirs)).met == met


def test_units_are_those_of_the_same_run_and_an_absent_side_gives_no_verdict():
    assert judge(Target("five", "mle", UNIT, ALL), stored()).share == 2
    assert judge(Target("five", "mle", baseline("mle")), stored()) is None


def test_another_format_is_refused(tmp_path):
    (tmp_path / "firms.json").write_text(json.dumps({"version": 1}))
    with pytest.raises(SystemExit, match="Run that part again"):
        records.read(tmp_path)


def test_another_checkout_fits_the_same_file(tmp_path):
    part = Part("", "three_firm_entry", {"rs": 2}, 300, ["mle"], baseline=["mle"], repeats=0)
    found = measure.measure("five", part, measure.Setting(tmp_path, tmp_path, tmp_path, ROOT, None))
    records.write(tmp_path / "five.json", found)
    verdict = judge(Target("five", "mle", baseline("mle"), same=1e-9), records.read(tmp_path))
    assert verdict.sound
    assert verdict.share > 0
