import dataclasses
import json

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.counterfactuals.counterfactual import counterfactual
from mpec_npl.counterfactuals.forecast import forecast

MOVES = np.array([[0.7, 0.3], [0.1, 0.9]])


@pytest.fixture(scope="module")
def estimated():
    problem = mn.load("entry_exit", firms=2, transition=MOVES, fc=[1.5, 1.2])
    sample = problem.read(problem.simulate(400, 3, seed=0).to_frame())
    return problem, sample, mn.estimate(problem, sample, starts=1)


def by_matrix(sample, ccp, periods):
    """The mean number of active firms, from a transition matrix written out in full."""
    active = ccp[:, 1].reshape(2, 2, 4)
    profiles = np.einsum("asl,bsl->slab", [1 - active[0], active[0]], [1 - active[1], active[1]])
    matrix = np.einsum("st,slp->sltp", MOVES, profiles.reshape(2, 4, 4)).reshape(8, 8)
    last = sample.to_frame().groupby("market").last()
    profile = np.eye(4)[2 * last["active1"] + last["active2"]]
    shares = (MOVES[last["size"] - 1].T @ profile).ravel() / len(last)
    return [shares @ np.linalg.matrix_power(matrix, t) @ ccp[:, 1].sum(0) for t in range(periods)]


def test_paths_are_powers_of_the_transition_matrix(estimated):
    problem, sample, result = estimated
    found = forecast(problem, sample, result, periods=4, changes={"rn": 0})
    firms = json.loads(json.dumps(found.to_dict(), allow_nan=False))["outcomes"]["active_firms"]
    assert firms["before"] == pytest.approx(by_matrix(sample, found.ccp_before, 4), abs=1e-12)
    assert firms["after"] == pytest.approx(by_matrix(sample, found.ccp_after, 4), abs=1e-12)


def test_a_long_forecast_ends_at_the_counterfactual(estimated):
    problem, sample, result = estimated
    question = {"scale": {"ec": 0.5}, "changes": {"beta": 0.8}}
    path = forecast(problem, sample, result, periods=60, **question).outcomes
    for name, entry in counterfactual(
        problem, result=result, sample=sample, **question
    ).outcomes.items():
        for key, value in entry.items():
            assert path[name][key][-1] == pytest.approx(value, abs=1e-6), (name, key)


def test_intervals_match_the_differences_of_whole_forecasts(estimated):
    problem, sample, result = estimated
    given = problem.given(sample)

    def change(theta):
        theta = dict(zip(result.theta, theta, strict=True))
        paths = [theta, theta | {"ec": theta["ec"] / 2}]
        before, after = (by_matrix(sample, given.equilibrium(own), 3) for own in paths)
        return np.subtract(after, before)

    theta = np.array(list(result.theta.values()))
    slopes = np.array([(change(theta + h) - change(theta - h)) / 2e-4 for h in 1e-4 * np.eye(5)])
    margins = 1.959964 * np.sqrt(np.diag(slopes.T @ result.covariance @ slopes))
    firms = forecast(problem, sample, result, periods=3, scale={"ec": 0.5}).outcomes["active_firms"]
    assert np.diff(firms["change_interval"]).ravel() / 2 == pytest.approx(margins, rel=1e-5)


def test_with_no_change_after_is_before(estimated):
    found = forecast(*estimated, periods=2)
    assert found.outcomes["exits"]["after_interval"] == found.outcomes["exits"]["before_interval"]
    assert "forecast" in repr(found)


def test_a_new_firm_starts_inactive_and_needs_its_parameter(estimated):
    changes = {"firms": 3, "fc": None}
    with pytest.raises(mn.InputError, match="not estimated: fc3"):
        forecast(*estimated, periods=2, changes=changes)
    found = forecast(*estimated, periods=2, changes=changes | {"fc3": 60})
    assert (found.path, found.success) == ("anew", True)
    # A firm that never enters changes nothing.
    assert found.outcomes["entries"]["change"] == pytest.approx([0, 0], abs=1e-8)
    assert np.isnan(found.outcomes["value3"]["before"]).all()


def test_bad_input(estimated):
    problem, sample, result = estimated
    for settings, message in [
        ({"periods": 0}, "periods must be between"),
        ({"changes": {"bta": 0.5}}, "Did you mean 'beta'"),
        ({"changes": {"ec": 1}, "scale": {"ec": 2}}, "both a new value and a factor"),
        ({"scale": {"log_size": 2}}, "cannot be scaled"),
        ({"outcomes": {"entries": lambda x, a: 1}}, "already an outcome"),
        ({"outcomes": {"bad": lambda x, a: 1 / a[0]}}, "not finite at"),
        ({"outcomes": {"bad": lambda x, a: x["sise"]}}, "Did you mean 'size'"),
        ({"outcomes": [len]}, "functions by name"),
    ]:
        with pytest.raises(mn.InputError, match=message):
            forecast(problem, sample, result, **{"periods": 1} | settings)
    with pytest.raises(mn.InputError, match="no estimate"):
        forecast(problem, sample, dataclasses.replace(result, status=mn.Status.CYCLING), periods=1)
    static = mn.load("unstable_static_game")
    with pytest.raises(mn.InputError, match="no law of motion"):
        forecast(static, static.simulate(500, seed=0), periods=1)
