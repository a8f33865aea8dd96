"""Methods that fit another model than the one that made the samples."""

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.study.design.plan import make_plan

pytestmark = pytest.mark.usefixtures("in_process")


def study(*methods, **keys):
    keys = {"formulation": "three_firm_entry", "markets": 300, "replications": 2, **keys}
    return mn.Study(methods=methods, **keys)


def test_each_method_fits_its_own_model_and_is_compared_within_it(tmp_path):
    design = study(
        "mle",
        {"label": "myopic", "method": "mle", "set": {"beta": 0}},
        {"label": "myopic pml", "method": "pml", "set": {"beta": 0}},
        {"label": "held", "method": "npl", "fix": {"rs": 2}, "free": ["ec"]},
        {"label": "other", "method": "mle", "formulation": "entry_exit"},
        periods=4,
        set={"beta": 0.9},
    )
    report = mn.Report(mn.run(design, tmp_path))
    report.write()
    fits = pd.read_csv(tmp_path / "fits.csv").set_index(["method", "replication"])
    sample, other = design.sample(0, 2), mn.load("entry_exit", beta=0.9)
    held = mn.load("three_firm_entry", beta=0.9).fix(rs=2).free("ec")
    for label, result in {
        "myopic": mn.estimate(mn.load("three_firm_entry", beta=0), sample, starts=1),
        "held": mn.estimate(held, sample, "npl", starts=1),
        "other": mn.estimate(other, other.read(sample.to_frame()), starts=1),
    }.items():
        row = fits.loc[label, 2].filter(like="theta.").dropna()
        assert row.to_dict() == pytest.approx({f"theta.{k}": v for k, v in result.theta.items()})

    gaps = fits["loglik_gap"]
    assert list(gaps[["mle", "myopic", "other"]]) == [0] * 6
    assert gaps["held"].isna().all()
    expected = fits.loc["myopic", "loglik"] - fits.loc["myopic pml", "loglik"]
    assert list(gaps["myopic pml"]) == pytest.approx(list(expected))
    pairs = pd.read_csv(tmp_path / "paired.csv").dropna(subset="loglik_difference")
    assert pairs[["method", "versus"]].to_numpy().tolist() == [["myopic", "myopic pml"]]

    methods = {one["method"]: one for one in report.to_dict()["cells"][0]["methods"]}
    assert {k: v["truth"] for k, v in methods["held"]["parameters"].items()} == {"rn": 2, "ec": 1}
    errors = fits.loc["held", "theta.rn"] - 2
    assert methods["held"]["parameters"]["rn"]["bias"] == pytest.approx(errors.mean())
    assert methods["held"]["total_rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert "Total RMSE is over what every method estimates: rn." in repr(report)


def test_methods_with_no_parameter_in_common_are_not_ranked(tmp_path):
    design = study(*({"method": "pml", "fix": {name: 1}} for name in ("rn", "rs")))
    report = mn.Report(mn.run(design, tmp_path))
    assert report.findings()[0].startswith("No parameter that every method estimates")
    assert "pml (fix rn=1)" in repr(report)


def test_a_method_whose_model_is_the_cells_own_shares_its_fits():
    design = study("mle", {"method": "mle", "set": {"beta": 0.9}}, grid={"beta": [0.9, 0.5]})
    keys = make_plan(design).keys()
    assert keys[0] == keys[1]
    assert keys[2] != keys[3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"set": {"rn": 0}}, "rn is still estimated.*use fix"),
        ({"set": {"betta": 0}}, "Did you mean 'beta'"),
        ({"set": 3}, "set must be a table"),
        ({"fix": {"rm": 0}}, "Unknown parameter 'rm'"),
        ({"fix": {"rn": 0, "rs": 1}}, "Every parameter is fixed"),
        ({"fix": {"ec": 0}, "free": ["ec"]}, "both fix and free"),
        ({"free": "ec"}, "free must be a list"),
        ({"formulation": "bus_engine"}, r"mle \(bus_engine\): "),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_before_any_work(keys, message):
    with pytest.raises(mn.InputError, match=message):
        make_plan(study({"method": "mle", **keys}))
