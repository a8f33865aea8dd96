import json

import numpy as np
import pytest
from scipy import stats

import mpec_npl as mn
from mpec_npl.diagnostics.fit import goodness_of_fit
from mpec_npl.report.answers import plot_fit


@pytest.fixture(scope="module")
def fitted():
    problem = mn.load("three_firm_entry")
    sample = problem.simulate(300, 4, seed=0)
    result = mn.estimate(problem, sample, "npl")
    return sample, result, goodness_of_fit(problem, sample, result)


def test_groups_hold_the_means_of_their_rows(fitted):
    sample, result, fit = fitted
    table = sample.to_frame()
    out = 1 - table.filter(like="lagged").to_numpy()
    table["observed"] = (table.filter(like="active").to_numpy() * out).sum(axis=1)
    table["predicted"] = (result.ccp[:, 1, sample.state].T * out).sum(axis=1)
    table["incumbents"] = 3 - out.sum(axis=1)
    found = json.loads(json.dumps(fit.to_dict(), allow_nan=False))["by"]
    assert list(found) == ["size", "incumbents", "period"]
    for variable, groups in found.items():
        for key in ("observed", "predicted"):
            expected = table.groupby(variable)[key].mean().to_numpy()
            assert groups["outcomes"]["entries"][key] == pytest.approx(expected, abs=1e-6)
    numbers = [fit.outcomes[f"P(active_firms={k})"]["predicted"] for k in range(4)]
    assert np.dot(numbers, range(4)) == pytest.approx(fit.outcomes["active_firms"]["predicted"])


def test_with_full_cells_it_is_pearsons_test():
    problem = mn.load("entry_exit", firms=1, sizes=[1, 2, 3]).fix(rn=0)
    sample = problem.simulate(5000, seed=0)
    result = mn.estimate(problem, sample, starts=1)
    expected = result.ccp * sample.counts.sum(axis=1, keepdims=True)
    fit = goodness_of_fit(problem, sample, result)
    assert fit.df == 6 - 3
    assert fit.statistic == pytest.approx(((sample.counts - expected) ** 2 / expected).sum())


def test_sparse_cells_leave_its_p_values_uniform():
    problem = mn.load("five_firm_entry", rn=1)  # 160 states for 200 markets
    samples = (problem.simulate(200, seed=seed) for seed in range(25))
    fits = [goodness_of_fit(problem, s, mn.estimate(problem, s, starts=1)) for s in samples]
    assert stats.kstest([fit.p_value for fit in fits], "uniform").pvalue > 0.01


def test_a_wrong_model_is_rejected(fitted):
    problem = mn.load("three_firm_entry").fix(ec=0)
    assert goodness_of_fit(problem, fitted[0]).p_value < 1e-6


def test_the_plot_has_a_panel_for_each_outcome_and_variable(fitted, tmp_path):
    assert len(plot_fit(fitted[2], tmp_path / "fit.svg", by="size").axes) == 3
    assert "observed" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
    with pytest.raises(mn.InputError, match="Did you mean 'entries'"):
        plot_fit(fitted[2], outcomes=["entry"])
