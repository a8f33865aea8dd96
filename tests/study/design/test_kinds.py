"""Studies of models with covariates, a horizon, types or symmetry."""

import pytest

import mpec_npl as mn
from mpec_npl.study.store.reader import read_fits

pytestmark = pytest.mark.usefixtures("in_process")

KINDS = {
    "covariates": ("entry_exit", {"firms": 1, "covariates": "income"}),
    "horizon": ("finite_buses", {"horizon": 4, "points": 6}),
    "types": ("entry_exit", {"firms": 1, "types": 2, "shift2": 2.0}),
    "symmetry": ("entry_exit", {"firms": 3, "symmetric": True}),
}


@pytest.mark.parametrize("source", [None, "files", "resample", "simulate"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_is_the_estimate_of_its_sample(kind, source, tmp_path):
    name, arguments = KINDS[kind]
    problem, keys = mn.load(name, **arguments), {"markets": 200, "periods": 4}
    if source:
        problem.simulate(**keys, seed=1).to_frame().to_csv(tmp_path / "panel.csv", index=False)
        quick = {"method": "pml"} if source != "files" and kind != "types" else {}
        keys = {"data": {source: tmp_path / "panel.csv", **quick}}
    methods = ["mle", {"method": "mle", "set": {"beta": 0.5}}]
    study = mn.Study(formulation=name, set=arguments, methods=methods, replications=1, **keys)
    rows, sample = read_fits(mn.run(study, tmp_path / "out")).frame, study.sample(0, 1)
    other = mn.load(name, **arguments, beta=0.5)
    if source == "simulate":  # the model keeps what it took from the panel
        other = other.given(other.read(tmp_path / "panel.csv"))
    for row, fitted in zip(rows.to_dict("records"), (problem, other), strict=True):
        result = mn.estimate(fitted, sample, starts=1)
        assert row["status"] == result.status == "converged"
        assert {k: row[f"theta.{k}"] for k in result.theta} == pytest.approx(result.theta)


def test_types_may_be_ignored_or_imagined(tmp_path):
    methods = [{"label": str(h), "method": "mle", "set": {"types": h}} for h in (1, 2)]
    keys = {"formulation": "three_firm_entry", "markets": 300, "periods": 4, "replications": 1}
    for types, truth in [({}, None), ({"types": 2, "shift2": 1.5, "initial": "stationary"}, 1.5)]:
        report = mn.Report(mn.run(mn.Study(methods=methods, set=types, **keys), tmp_path))
        one, two = (m["parameters"] for m in report.to_dict()["cells"][0]["methods"])
        assert list(one) == ["rs", "rn"]
        assert (two["shift2"]["truth"], two["rn"]["truth"]) == (truth, 2)
        assert two["shift2"]["n"] == 1


def test_with_drawn_covariates_a_counterfactuals_truth_is_the_samples(tmp_path):
    name, arguments = KINDS["covariates"]
    firms = {"label": "firms", "change": {"ec": 0}, "outcome": "active_firms"}
    study = mn.Study(
        formulation=name, set=arguments, methods=["mle"], markets=50, periods=4, replications=2,
        quantities=[firms],
    )  # fmt: skip
    problem = mn.load(name, **arguments)
    expected = [
        mn.counterfactual(problem.given(study.sample(0, k)), {"ec": 0}).outcomes["active_firms"]
        for k in (1, 2)
    ]
    found = read_fits(mn.run(study, tmp_path)).frame["truth.firms"]
    assert list(found) == pytest.approx([outcome["change"] for outcome in expected])
    assert found[0] != found[1]
