"""Standard errors that allow for transitions that were counted first."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn

SIZES = np.array([[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]])


def errors(result):
    return np.array(list(result.se.values()))


def entry(transition=None, **arguments):
    return mn.load("entry_exit", firms=2, fc=[3, 4], rs=2, ec=3, transition=transition, **arguments)


@pytest.mark.parametrize(
    ("method", "covariates", "lagged"),
    [("mle", (), True), ("mle", (), False), ("npl", ["z"], True), ("pml", (), True)],
)
def test_the_added_variance_is_that_of_the_estimates_response_to_the_frequencies(
    method, covariates, lagged
):
    """The delta method by brute force: move each frequency and estimate again."""
    markets = {"covariates": pd.DataFrame({"z": [0, 1]})} if covariates else {}
    frame = entry(SIZES, covariates=covariates).simulate(20_000, 3, seed=1, **markets).to_frame()
    frame = frame if lagged else frame.drop(columns=["lagged1", "lagged2"])
    counts = pd.crosstab(frame.groupby("market")["size"].shift(), frame["size"]).to_numpy()
    shares = counts / counts.sum(axis=1, keepdims=True)
    problem = entry(covariates=covariates)
    sample = problem.read(frame)

    def fit(problem, se=None):
        return mn.estimate(problem, sample, method, starts=1, se=se)

    added, at = 0, np.array([*fit(problem).theta.values()])
    for row, column in np.argwhere(counts):
        moved = shares.copy()
        moved[row] += 1e-5 * (np.eye(3)[column] - shares[row])
        slope = ([*fit(entry(moved, covariates=covariates)).theta.values()] - at) / 1e-5
        added += counts[row, column] * np.outer(slope, slope) / counts[row].sum() ** 2
    result = fit(problem, "transitions-expected")
    gain = result.covariance - fit(problem, "expected").covariance
    assert_allclose(gain, added, atol=0.05 * added.max())
    assert not result.transitions_known
    assert not result.warnings
    assert "allowing for counted transitions" in str(result)


def test_counting_first_costs_what_rusts_full_likelihood_says(bus):
    problem, sample = bus
    joint = mn.load("bus_engine", joint=True)
    full = errors(mn.estimate(joint, joint.read(sample.to_frame())))[:2] ** 2
    known, counted = (
        errors(mn.estimate(problem, sample, se=se)) ** 2
        for se in ("expected", "transitions-expected")
    )
    # The two estimates differ in the fifth digit, which moves the variances a little.
    assert (counted - known)[1] == pytest.approx((full - known)[1], rel=0.2)
    assert counted == pytest.approx(full, rel=1e-4)


def test_the_buses_agree_with_the_bootstrap(bus, shared_data):
    problem = bus[0]
    sample = problem.read(shared_data / "bus_engines" / "buses_90_states.csv")
    drawn = errors(mn.bootstrap(problem, sample, draws=100))
    assert errors(mn.estimate(problem, sample, se="transitions")) == pytest.approx(drawn, rel=0.25)


def test_the_clubs_agree_with_the_bootstrap(clubs):
    problem = mn.load("entry_exit")
    sample = problem.read(clubs[1].to_frame())
    drawn = mn.bootstrap(problem, sample, draws=100, starts=1)
    result = mn.estimate(problem, sample, se="transitions", starts=1)
    assert errors(result) == pytest.approx(errors(drawn), rel=0.25)
    assert not drawn.transitions_known


def test_what_was_not_counted_is_named():
    problem = entry(SIZES)
    result = mn.estimate(problem, problem.simulate(500, 3, seed=1), se="transitions", starts=1)
    assert "size are not this sample's frequencies" in str(result)
    result = mn.estimate(problem, problem.simulate(500, seed=1), se="transitions", starts=1)
    assert "no counted transitions" in str(result)
    assert (result.se_kind, result.transitions_known) == ("cluster", True)
    with pytest.raises(mn.InputError, match="Use transitions-expected"):
        mn.estimate(problem, problem.simulate(1, 500, seed=1), se="transitions")
