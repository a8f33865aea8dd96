"""What a study records beside θ."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.design.quantities import Function

pytestmark = pytest.mark.usefixtures("in_process")

FIRMS = {"label": "firms", "change": {"rn": 0}, "outcome": "active_firms"}


def study(**keys):
    keys = {"methods": ["mle"], "markets": 300, "replications": 3, **keys}
    return mn.Study(formulation="three_firm_entry", **keys)


def likelihood_ratio(problem, sample, result):
    return result.likelihood_ratio(mn.estimate(problem.fix(rn=2), sample, starts=1)).p_value


def test_quantities_and_tests_are_those_of_each_fit(tmp_path):
    design = study(
        quantities=[{"label": "ratio", "function": lambda t: t["rn"] / t["rs"] * t["ec"]}, FIRMS],
        tests=[{"label": "none", "null": {"rn": 0}}, {"label": "LR", "p_value": likelihood_ratio}],
    )
    report = mn.Report(mn.run(design, tmp_path))
    report.write()
    fits, problem = pd.read_csv(tmp_path / "fits.csv"), mn.load("three_firm_entry")
    sample, row = design.sample(0, 3), fits.iloc[2]
    result = mn.estimate(problem, sample, starts=1)
    rs, rn = result.theta.values()
    slope = np.array([-rn / rs**2, 1 / rs])
    se = math.sqrt(slope @ result.covariance @ slope)
    assert list(row[["quantity.ratio", "se.ratio"]]) == pytest.approx([rn / rs, se])
    firms = mn.counterfactual(problem, {"rn": 0}, result).outcomes["active_firms"]
    assert row["quantity.firms"] + 1.959964 * row["se.firms"] == pytest.approx(
        firms["change_interval"][1]
    )
    assert row["p_value.none"] == pytest.approx(result.wald({"rn": 0}).p_value)
    assert row["p_value.LR"] == pytest.approx(likelihood_ratio(problem, sample, result))

    (method,) = report.to_dict()["cells"][0]["methods"]
    truth = mn.counterfactual(problem, {"rn": 0}).outcomes["active_firms"]["change"]
    errors, found = fits["quantity.firms"] - truth, method["quantities"]["firms"]
    assert [found[key] for key in ("truth", "bias", "rmse", "coverage")] == pytest.approx(
        [
            truth,
            errors.mean(),
            (errors**2).mean() ** 0.5,
            (errors.abs() < 1.96 * fits["se.firms"]).mean(),
        ]
    )
    assert method["quantities"]["ratio"]["truth"] == 2
    rates = pd.read_csv(tmp_path / "tests.csv").set_index("test")["rejects_10"]
    assert rates["none"] == pytest.approx((fits["p_value.none"] < 0.1).mean(), abs=1e-6)
    assert "Rejection rates" in repr(report)

    renamed = dataclasses.replace(design, quantities=[design.quantities[0], FIRMS | {"label": "n"}])
    assert make_plan(renamed).keys() == make_plan(design).keys()
    changed = dataclasses.replace(
        design, quantities=[design.quantities[0], FIRMS | {"of": "after"}]
    )
    assert make_plan(changed).keys() != make_plan(design).keys()


@pytest.mark.parametrize("unit", [1e-8, 1, 1e6])
def test_the_delta_method_holds_in_any_unit_and_needs_only_the_errors_that_it_uses(unit):
    problem = mn.load("three_firm_entry")
    result = dataclasses.replace(
        mn.estimate(problem, problem.simulate(100, seed=1), "pml"),
        theta={"rs": 2 * unit, "rn": 0.0},
        se={"rs": 0.1 * unit, "rn": math.nan},
        covariance=np.array([[0.01 * unit**2, math.nan], [math.nan, math.nan]]),
    )
    assert Function(lambda t: math.log(t["rs"])).estimate(None, None, result)[1] == pytest.approx(
        0.05
    )
    assert math.isnan(Function(lambda t: t["rs"] + t["rn"]).estimate(None, None, result)[1])


def test_a_quantity_that_fails_leaves_the_fit_and_is_reported(tmp_path):
    fragile = {"label": "fragile", "function": lambda t: 1 / (t["rn"] == 2)}
    report = mn.Report(mn.run(study(quantities=[fragile], methods=["pml"]), tmp_path))
    assert "Every fit converged." in report.findings()
    assert "In 3 successful fits, fragile could not be computed: ZeroDiv" in report.findings()[-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quantities": [{"label": "a"}]}, "needs a label, and function or change with outcome"),
        ({"quantities": [FIRMS, FIRMS]}, "Two quantities are called"),
        ({"quantities": [FIRMS | {"label": "rn"}]}, "as a parameter is"),
        ({"quantities": [FIRMS | {"outcome": "active_firm"}]}, "Did you mean 'active_firms'"),
        ({"quantities": [FIRMS | {"of": "later"}]}, "Choose from: change, before, after"),
        ({"quantities": [{"label": "a", "function": "rn / rs"}]}, "FILE.py:NAME"),
        ({"quantities": [{"label": "a", "function": lambda t: t["rm"]}]}, "KeyError: 'rm'"),
        ({"tests": [{"label": "a", "null": {"ec": 0}}]}, "Unknown free parameter 'ec'"),
        ({"tests": {"label": "a"}}, r"\[\[tests\]\]"),
    ],
)
def test_bad_entries_are_refused_before_any_work(keys, message):
    with pytest.raises(mn.InputError, match=message):
        make_plan(study(**keys))
