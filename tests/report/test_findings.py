import json

import numpy as np
import pytest

from mpec_npl.report.study import Report
from mpec_npl.report.wording import duration, percent
from tests.report.stores import fit, write_store

X = np.random.default_rng(0).normal(size=100)


def fits(errors, **rest):
    return [fit(error, **rest) for error in errors]


@pytest.fixture
def told(tmp_path):
    return lambda cells, **rest: " ".join(Report(write_store(tmp_path, cells, **rest)).findings())


def test_one_cell(told):
    methods = {
        "pml": fits(3 * X, status="completed", seconds=0.002),
        "npl": fits(5 * X, status="cycling"),
        "mle": fits(X, seconds=0.02),
        "mpec": fits(X, seconds=2),
    }
    text = told({"c": methods})
    assert "mle and mpec are the most accurate, tied within Monte Carlo error" in text
    assert "3.00 for pml and 5.00 for npl" in text
    assert "pml is the fastest reliable method (median 2.0 ms a fit)" in text
    assert "mle is the fastest of the most accurate" in text
    assert "npl failed on every sample (cycling)" in text


def test_several_cells_say_where(told):
    def methods(failures):
        npl = fits(2 * X[failures:]) + [fit(status="error")] * failures
        return {"npl": npl, "mle": fits(X, seconds=2)}

    text = told({"rn=1": methods(0), "rn=2": methods(5), "rn=4": methods(60)})
    assert "mle is the most accurate, or within Monte Carlo error of it, in all 3 cells" in text
    assert "npl is the fastest reliable method in 2 of 3 cells" in text
    assert "65 of 300 samples (error) in 2 of 3 cells, at worst 60% (rn=4)" in text
    assert "65 of these fits gave no estimate" in text


def test_accuracy_through_failure_is_called_out(told):
    text = told({"c": {"stuck": fits(X / 100, status="max_iterations"), "mle": fits(X)}})
    assert "mle is the most accurate" in text
    assert "stuck shows an RMSE below the best, but 100% of its fits failed" in text


def test_nothing_wins_where_everything_fails(told):
    text = told({"c": {"a": fits(X, status="cycling"), "b": [fit(status="error")] * 100}})
    assert "none is ranked" in text
    assert "most accurate" not in text
    assert "fastest" not in text


def test_convergence_selection_is_called_out(told):
    rows = [fit(x, status="converged" if x < 0 else "cycling") for x in X]
    text = told({"c": {"npl": rows}})
    assert f"is {X[X < 0].mean():.3g} over those on which it converged, and {X.mean():.3g}" in text


def test_convergence_to_a_lesser_fixed_point_is_called_out(told):
    methods = {"npl": fits(X, pseudo_loglik=-11), "newton": fits(X)}
    text = told({"c": methods}, kinds=dict.fromkeys(methods, "npl"))
    assert "short of the best NPL fixed point on their sample: npl (100 of 100)" in text


def test_missing_fits_are_told_first(told):
    text = told({"c": {"a": fits(X), "b": fits(X[:10])}}, planned=100)
    assert text.startswith("Only 110 of 200 fits are stored.")
    assert "b (n = 10) ran on fewer samples" in text


@pytest.mark.parametrize("parameters", [1, 2, 3, 8])
def test_the_table_fits_a_terminal(tmp_path, parameters):
    truth = {f"theta{k}": 0.0 for k in range(parameters)}
    rows = [fit(*(-0.25 * np.arange(1, parameters + 1)))] * 1000 + [fit(status="error")]
    report = Report(write_store(tmp_path, {"c": {"two-stage-newton": rows}}, truth))
    (table,) = report.tables()
    text = table.to_text()
    assert max(map(len, text.splitlines())) <= 105
    assert f"{-0.25 * parameters:.4f}" in text
    assert "1 of 1,001 fits gave no estimate" in text
    assert "99.9%" in text


def test_json_is_strict_and_versioned(tmp_path):
    methods = {"m": [fit(1.0), fit(3.0)], "none": [fit(status="error")] * 2}
    content = Report(write_store(tmp_path, {"c": methods})).to_dict()
    assert json.loads(json.dumps(content, allow_nan=False)) == content
    assert (content["format"], content["version"], content["fits"]) == ("mpec-npl summary", 1, 4)
    (cell,) = content["cells"]
    sound, broken = cell["methods"]
    assert cell["most_accurate"] == ["m"]
    assert (
        sound["parameters"]["a"]["bias"],
        sound["parameters"]["a"]["bias_mcse"],
    ) == pytest.approx((2, 1))
    assert (broken["total_rmse"], broken["failures"]) == (None, {"error": 2})


def test_rounding_hides_no_failure():
    assert [percent(p) for p in (0, 0.0004, 0.5, 0.9996, 1)] == [
        "0%",
        "0.04%",
        "50%",
        "99.96%",
        "100%",
    ]
    assert [duration(s) for s in (0.00234, 0.9999, 1234)] == ["2.3 ms", "1.0 s", "1,234 s"]
