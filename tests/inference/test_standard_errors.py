import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mpec_npl as mn


def errors(result):
    return np.array(list(result.se.values()))


@pytest.fixture(scope="module")
def game():
    problem = mn.load("three_firm_entry", rn=2)
    return problem, problem.simulate(2000, 4, seed=1)


@pytest.mark.parametrize("method", ["npl", "mle"])
def test_rusts_standard_errors(bus, shared_data, method):
    assert errors(mn.estimate(*bus, method, se="outer")) == pytest.approx([1.582, 0.639], abs=2e-3)
    assert errors(mn.estimate(*bus, method)) == pytest.approx([1.341, 0.547], abs=2e-3)
    problem, _ = bus
    everyone = problem.read(shared_data / "bus_engines" / "buses_90_states.csv")
    result = mn.estimate(problem, everyone, method, se="outer")
    assert errors(result) == pytest.approx([1.227, 0.618], abs=2e-3)
    assert "transitions treated as known" in str(result)


def test_bootstrap_of_the_wholesale_clubs(clubs):
    result = mn.bootstrap(*clubs, draws=250)
    assert errors(result) == pytest.approx([0.030, 0.031, 0.030, 0.009, 0.030, 0.163], rel=0.2)
    assert result.details["bootstrap"]["failed"] == 0
    assert result.transitions_known


@pytest.mark.parametrize(
    ("method", "first_stage"),
    [
        ("pml", "frequency"),
        ("pml", "smoothed"),
        ("npl:steps=3", "frequency"),
        ("npl-lambda:steps=3,alpha=0.6", "frequency"),
        ("q-npl:steps=1,alpha=0.8", "frequency"),
        ("rpm:steps=1", "frequency"),
        ("npl", "frequency"),
        ("mle", "frequency"),
    ],
)
def test_variance_is_that_of_the_estimators_own_response_to_the_data(method, first_stage):
    """The delta method by brute force: move each count from its expectation and estimate again."""
    problem = mn.load("duopoly_entry")
    sample, ccp = problem.simulate(100, seed=1), problem.equilibrium()
    expected = 1e7 * problem.model.distribution(problem.vector(), ccp) * ccp

    def fit(counts):
        sample.counts[:] = counts
        return mn.estimate(problem, sample, method, first_stage=first_stage)

    covariance = 0
    for player, state in np.ndindex(2, 4):
        shift = np.zeros_like(expected)
        shift[player, :, state] = -500, 500
        up, down = (np.array(list(fit(expected + s).theta.values())) for s in (shift, -shift))
        slope = (up - down) / 1000
        covariance += np.outer(slope, slope) * expected[player, 0, state] * ccp[player, 1, state]
    # Not at the expected counts themselves, where any number of steps has converged at once.
    assert errors(fit(expected + shift)) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)


def test_clustering_sees_through_repeated_rows(game):
    problem, _ = game
    frame = problem.simulate(3000, seed=2).to_frame()
    once = problem.read(frame)
    # Periods with gaps between them, so that the lagged columns contradict nothing.
    repeated = problem.read(pd.concat([frame.assign(period=t) for t in (1, 3, 6, 8)]))
    clustered = errors(mn.estimate(problem, repeated, se="cluster"))
    assert clustered == pytest.approx(errors(mn.estimate(problem, once, se="cluster")), rel=1e-6)
    assert clustered == pytest.approx(2 * errors(mn.estimate(problem, repeated)), rel=0.1)


def test_bootstrap_is_the_same_on_two_workers_and_near_the_asymptotic_variance(game):
    serial = mn.bootstrap(*game, "pml", draws=100)
    parallel = mn.bootstrap(*game, "pml", draws=100, workers=2)
    assert errors(serial) == pytest.approx(errors(parallel), rel=1e-9)
    assert errors(serial) == pytest.approx(errors(mn.estimate(*game, "pml")), rel=0.2)


def test_bootstrap_counts_transitions_again():
    problem = mn.load("entry_exit", firms=2)
    sample = problem.read(problem.simulate(300, 5, seed=1).to_frame())
    assert mn.estimate(problem, sample).transitions_known
    assert not mn.bootstrap(problem.given(sample), sample, draws=3).transitions_known


def test_wald_and_likelihood_ratio(game):
    problem, sample = game
    result = mn.estimate(problem, sample)
    null = result.theta["rn"] + 1.5 * result.se["rn"]
    wald = result.wald({"rn": null})
    assert tuple(wald) == pytest.approx((1.5**2, 1, 2 * stats.norm.sf(1.5)))
    ratio = result.likelihood_ratio(mn.estimate(problem.fix(rn=null), sample))
    assert ratio.statistic == pytest.approx(wald.statistic, rel=0.1)
    gap, (v, c, _, w) = result.theta["rn"] - 2 * result.theta["rs"], result.covariance.ravel()
    linear = result.wald(lambda t: t["rn"] - 2 * t["rs"])
    assert linear.statistic == pytest.approx(gap**2 / (4 * v - 4 * c + w), rel=1e-5)
    low, high = result.intervals(0.9)["rn"]
    assert result.wald({"rn": low}).p_value == pytest.approx(0.1)
    assert (low + high) / 2 == pytest.approx(result.theta["rn"])
    with pytest.raises(mn.InputError, match="two converged MLEs"):
        result.likelihood_ratio(mn.estimate(problem.fix(rn=null), sample, "npl"))
    with pytest.raises(mn.InputError, match="repeat one another"):
        result.wald(lambda t: [t["rn"], 2 * t["rn"]])


def test_likelihood_ratio_needs_nested_fits_of_one_sample(game):
    problem, sample = game
    result = mn.estimate(problem, sample)
    other = mn.estimate(problem.fix(rn=2), problem.simulate(2000, 4, seed=2))
    with pytest.raises(mn.InputError, match="different samples"):
        result.likelihood_ratio(other)
    with pytest.raises(mn.InputError, match="no more"):
        result.likelihood_ratio(mn.estimate(problem.fix(rn=2, ec=2), sample))


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("other", [{"beta": 0.5}, {"log_size": True}])
def test_likelihood_ratio_refuses_another_model_with_the_same_names(other, saved, tmp_path):
    problem = mn.load("entry_exit", firms=2)
    frame = problem.simulate(300, 4, seed=1).to_frame()

    def fit(problem):
        result = mn.estimate(problem, problem.read(frame), starts=1)
        result.save(tmp_path / "result.json")
        return mn.Result.load(tmp_path / "result.json") if saved else result

    wide = fit(problem)
    assert wide.likelihood_ratio(fit(problem.fix(rn=0))).df == 1
    with pytest.raises(mn.InputError, match="nested"):
        wide.likelihood_ratio(fit(mn.load("entry_exit", firms=2, **other).fix(rn=0)))


def test_few_markets_are_refused_or_flagged(game):
    problem, _ = game
    with pytest.raises(mn.InputError, match="more markets than parameters"):
        mn.estimate(problem, problem.simulate(2, 500, seed=1), se="cluster")
    result = mn.estimate(problem, problem.simulate(8, 200, seed=1), se="cluster")
    assert "only 8 markets" in str(result)


def test_a_fold_nearby_is_flagged():
    problem = mn.load("duopoly_entry", equilibrium=2)
    result = mn.estimate(problem, problem.simulate(1000, seed=2), starts=1)
    assert abs(result.theta["competition"] + 2.4) > 5 * result.se["competition"]
    assert "may fold" in str(result)


@pytest.mark.parametrize("none", [None, "none"])
def test_standard_errors_can_be_left_out(none):
    problem = mn.load("three_firm_entry")
    result = mn.estimate(problem, problem.simulate(500, seed=1), se=none)
    assert result.success
    assert np.isnan(errors(result)).all()
