"""An estimator in another language."""

import json
import sys

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.store.reader import read_fits

pytestmark = pytest.mark.usefixtures("in_process")

PYTHON = [sys.executable, "-S"]
COUNT = """
import json, sys
rows = len(open(sys.argv[-1]).readlines()) - 1
print("Banner {1}")
print(json.dumps({"theta": {"rn": rows / 100, "rs": float(sys.argv[1])}, "se": [0.1, 0.2],
                  "message": sys.argv[2], "seconds": 7}, indent=1), ">>")
"""


def study(*methods, **keys):
    return mn.Study(
        formulation="three_firm_entry", markets=200, replications=1, methods=methods, **keys
    )


def printing(label, answer, **keys):
    text = answer if isinstance(answer, str) else json.dumps(answer)
    return {"label": label, "command": [*PYTHON, "-c", f"print({text!r})"], **keys}


def test_it_gets_the_sample_and_its_answer_is_scored(tmp_path):
    (tmp_path / "count.py").write_text(COUNT)
    shell = "$(touch made); touch made"
    method = {"label": "mine", "command": [*PYTHON, "count.py", "{rs}", shell]}
    design = study(method, set={"rs": 1.5}, folder=tmp_path)
    (row,) = read_fits(mn.run(design, tmp_path / "out")).frame.to_dict("records")
    assert (row["status"], row["message"], row["seconds"]) == ("completed", shell, 7)
    assert not (tmp_path / "made").exists()
    assert (row["theta.rs"], row["theta.rn"], row["se.rn"]) == (1.5, 2, 0.2)
    ccp = mn.load("three_firm_entry", rs=1.5).equilibrium()
    assert row["loglik"] == pytest.approx(np.vdot(design.sample(0, 1).counts, np.log(ccp)))
    before = make_plan(design).keys()
    (tmp_path / "count.py").write_text(COUNT.replace("100", "101"))
    assert make_plan(design).keys() != before


def test_its_claims_are_checked_and_its_failures_are_rows(tmp_path):
    mle = mn.estimate(mn.load("three_firm_entry"), study("mle").sample(0, 1), starts=1).theta
    claim = {"options": {"target": "mle"}}
    design = study(
        printing("true", {"theta": mle, "status": "converged"}, **claim),
        printing("false", {"theta": [1, 2], "status": "converged"}, **claim),
        printing("short", {"theta": [1]}),
        printing("silent", "Licence expired"),
        {"label": "crash", "command": [*PYTHON, "-c", "raise SystemExit('no data')"]},
    )
    rows = read_fits(mn.run(design, tmp_path)).frame.set_index("method")
    assert list(rows["status"]) == ["converged", "diverged", "error", "error", "error"]
    assert rows.loc["true", "se.rn"] > 0
    causes = ["first-order condition", "must list rs, rn", "Licence expired", "status 1: no data"]
    assert [c in m for c, m in zip(causes, rows["message"][1:], strict=True)] == [True] * 4


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"command": "Rscript fit.R"}, "No shell"),
        ({"command": []}, "must be a list"),
        ({"command": ["a"], "method": "mle"}, "not both"),
        ({"command": ["a"], "options": {"steps": 1}}, "Unknown option of a command"),
        ({"command": ["./no-such-program"]}, "Cannot find the program"),
    ],
)
def test_a_bad_command_is_refused(method, message, tmp_path):
    with pytest.raises(mn.InputError, match=message):
        mn.run(study(method, folder=tmp_path), tmp_path / "out")
