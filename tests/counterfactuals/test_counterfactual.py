import dataclasses
import json
import re

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import expit

import mpec_npl as mn
from mpec_npl.counterfactuals.continuation import trace
from mpec_npl.counterfactuals.counterfactual import counterfactual
from mpec_npl.counterfactuals.homotopy import BlendedModels
from mpec_npl.counterfactuals.scenario import Scenario


@pytest.fixture(scope="module")
def estimated():
    problem = mn.load("three_firm_entry")
    sample = problem.simulate(2000, seed=0)
    return problem, sample, mn.estimate(problem, sample)


def single_agent(fc, rs, ec, beta=0.96):
    """One firm's chance of being active by size and last action, by value iteration."""
    moves = np.array([[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.2, 0.8]])
    profit = rs * np.log([[2], [6], [10]]) - fc - ec * np.array([1, 0])
    value = np.zeros((3, 2))
    for _ in range(1000):
        future = beta * moves @ value
        out, active = future[:, :1], profit + future[:, 1:]
        value = np.logaddexp(out, active)
    return expit(active - out)


@pytest.mark.parametrize("with_data", [False, True])
def test_without_rivalry_each_firm_solves_its_own_problem(estimated, with_data):
    problem, sample, result = estimated
    data = {"result": result, "sample": sample} if with_data else {}
    found = counterfactual(problem, {"rn": 0, "ec": 1.5}, **data)  # ec is a fixed parameter
    assert found.success
    assert found.baseline["ec"] == 1
    states = problem.space.columns
    size = np.searchsorted([2, 6, 10], states["size"])
    for i, fc in enumerate([1.0, 0.9, 0.8]):
        alone = single_agent(fc, result.theta["rs"] if with_data else 1, 1.5)
        expected = alone[size, states[f"lagged{i + 1}"]]
        assert found.ccp_after[i, 1] == pytest.approx(expected, abs=1e-10)


def static_conditions(pa, pb, beta):
    """The static game's two equations, and the determinant of their Jacobian."""
    a, b = expit(0.52 * (5 + (beta - 5) * pb)), expit(0.22 * (5 + (beta - 5) * pa))
    return [pa - a, pb - b, 1 - 0.52 * 0.22 * (beta - 5) ** 2 * a * (1 - a) * b * (1 - b)]


@pytest.mark.parametrize("equilibrium", [2, 3])
def test_a_fold_is_found_where_two_equilibria_meet(equilibrium):
    fold = fsolve(lambda x: static_conditions(*x), [0.7, 0.2, -10.5], xtol=1e-12)[2]
    found = counterfactual(mn.load("static_entry", equilibrium=equilibrium), {"beta": -9})
    assert (found.path, found.success) == ("fold", False)
    assert found.reached["beta"] == pytest.approx(fold, abs=1e-5)
    assert static_conditions(*found.ccp_after[:, 1, 0], -9)[:2] == pytest.approx([0, 0], abs=1e-10)
    assert "The path folds" in repr(found)


@pytest.mark.parametrize("beta", [-10.41, -14])
@pytest.mark.parametrize("equilibrium", [1, 2, 3])
def test_each_equilibrium_keeps_its_branch_even_close_to_the_fold(equilibrium, beta):
    problem = mn.load("static_entry", equilibrium=equilibrium)
    found = counterfactual(problem, {"beta": beta})
    assert (found.path, found.warnings) == ("arrived", ())
    expected = problem.equilibria({"beta": beta}, starts=60)[equilibrium - 1].ccp
    assert found.ccp_after == pytest.approx(expected, abs=1e-8)


def test_a_symmetric_equilibrium_warns_of_the_branches_that_leave_it():
    found = counterfactual(mn.load("duopoly_entry", equilibrium=3), {"competition": -2})
    assert found.success
    assert sum("Another branch" in warning for warning in found.warnings) == 2
    assert found.ccp_after[0, 1] == pytest.approx(found.ccp_after[1, 1, [0, 2, 1, 3]])


def test_past_a_fold_there_are_no_intervals():
    problem = mn.load("static_entry", equilibrium=3)
    found = counterfactual(problem, {"beta": -5}, sample=problem.simulate(5000, seed=0))
    outcome = json.loads(json.dumps(found.to_dict(), allow_nan=False))["outcomes"]["P(active1=1)"]
    assert found.path == "fold"
    assert outcome["change_interval"] == outcome["after_interval"] == [None, None]
    assert None not in outcome["before_interval"]


def test_an_unstable_mapping_follows_its_closed_form():
    problem = mn.load("unstable_static_game")
    found = counterfactual(problem, {"theta": -12})
    assert found.ccp_after[:, 1, 0] == pytest.approx([1 / 13] * 2)
    assert "outside the bounds" in found.warnings[0]


def test_no_change_changes_nothing():
    found = counterfactual(mn.load("bus_engine"), {"rc": 11.7257})
    assert found.ccp_after == pytest.approx(found.ccp_before, abs=1e-10)


def test_intervals_match_the_differences_of_whole_counterfactuals(estimated):
    problem, sample, result = estimated

    def at(theta):
        truth = problem.update("rs", value=theta[0]).update("rn", value=theta[1])
        outcome = counterfactual(truth, {"rn": 1}).outcomes["active_firms"]
        return np.array([outcome[key] for key in ("before", "after", "change")])

    theta = np.array(list(result.theta.values()))
    slopes = np.array([(at(theta + h) - at(theta - h)) / 2e-4 for h in 1e-4 * np.eye(2)])
    margins = 1.644854 * np.sqrt(np.diag(slopes.T @ result.covariance @ slopes))
    found = counterfactual(problem, {"rn": 1}, result, sample=sample, level=0.9)
    outcome = found.outcomes["active_firms"]
    for key, margin in zip(("before", "after", "change"), margins, strict=True):
        expected = outcome[key] - margin, outcome[key] + margin
        assert outcome[f"{key}_interval"] == pytest.approx(expected, abs=1e-6)
    assert "delta method" in found._repr_html_()


def test_a_parameter_without_a_variance_spoils_only_what_depends_on_it(estimated):
    problem, sample, _ = estimated
    found = counterfactual(problem.update("rn", upper=1), {"rn": 0}, sample=sample)
    outcome = found.outcomes["active_firms"]
    assert np.isnan(outcome["change_interval"]).all()
    assert np.isfinite(outcome["after_interval"]).all()
    assert "on a bound" in repr(found)


def test_primitives_come_from_the_data(bus):
    problem, sample = bus
    result = mn.estimate(problem, sample)
    found = counterfactual(problem, {"rc": 5}, result, sample=sample)
    expected = problem.given(sample).equilibrium({**result.theta, "rc": 5})
    assert found.ccp_after == pytest.approx(expected, abs=1e-9)
    with pytest.raises(mn.InputError, match="sample="):
        counterfactual(problem, {"rc": 5}, result)


def test_bad_input(estimated):
    problem, sample, result = estimated
    failed = dataclasses.replace(result, status=mn.Status.CYCLING)
    for arguments, message in [
        (({},), "by name"),
        (({"rm": 0},), "Unknown parameter"),
        (({"rn": "none"},), "must be a number"),
        (({"rn": None},), "must be a number"),
        (({"rn": 0}, sample), "sample="),
        (({"rn": 0}, failed), "no estimate"),
    ]:
        with pytest.raises(mn.InputError, match=message):
            counterfactual(problem, *arguments)
    with pytest.raises(mn.InputError, match="not an estimate of this"):
        counterfactual(problem.fix(ec=2), {"rn": 0}, result)


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_nothing_depends_on_the_unit_of_a_regressor(unit):
    table = mn.load("entry_exit", firms=2).simulate(300, 4, seed=0).to_frame()

    def outcomes(unit):
        problem = mn.load("entry_exit")
        sample = problem.read(table.assign(size=unit * table["size"]))
        return counterfactual(problem, {"rs": 0.5 / unit}, sample=sample)

    plain, scaled = outcomes(1), outcomes(unit)
    for name, entry in plain.outcomes.items():
        factor = unit if name == "mean(size)" else 1
        for key, value in entry.items():
            found = np.divide(scaled.outcomes[name][key], factor)
            assert found == pytest.approx(value, rel=1e-5, abs=1e-7), (name, key)
    printed = float(re.search(r"mean\(size\) +(\S+)", repr(scaled))[1])
    assert printed == pytest.approx(unit * plain.outcomes["mean(size)"]["before"], rel=1e-3)


@pytest.mark.parametrize("changes", [{"beta": 0.5}, {"transition": np.full((5, 5), 0.2), "rn": 3}])
def test_any_argument_of_the_formulation_can_change(changes):
    found = counterfactual(mn.load("entry_exit", firms=2), changes)
    assert (found.path, found.warnings) == ("arrived", ())
    expected = mn.load("entry_exit", firms=2, **changes).equilibrium()
    assert found.ccp_after == pytest.approx(expected, abs=1e-9)
    assert json.dumps(found.to_dict(), allow_nan=False)


def test_an_unstable_equilibrium_is_followed_between_two_models():
    before = mn.load("static_entry", equilibrium=2)
    after = before.update("beta", value=-13)
    start = Scenario(before, before.vector(), before.equilibrium())
    path = trace(BlendedModels(start, after.model, after.vector()), start.ccp)
    assert path.ccp == pytest.approx(after.equilibria(starts=60)[1].ccp, abs=1e-3)
    assert trace(BlendedModels(start, after.model, np.array([5, -9])), start.ccp).end == "fold"


def test_an_argument_that_the_estimate_overrules_is_pointed_out():
    problem = mn.load("entry_exit", firms=2)
    found = counterfactual(problem, {"fc": [3, 3]}, sample=problem.simulate(500, seed=0))
    assert "Change the parameter itself" in found.warnings[-1]


def test_values_and_outcomes_of_ones_own():
    def profit(theta, x, a):
        rival = theta["rn"] * np.log1p(a[1]) + theta["ec"] * (1 - x["lagged1"])
        return a[0] * (theta["rs"] * x["size"] - theta["fc1"] - rival)

    problem = mn.load("entry_exit", firms=2, beta=0.9)
    own = {"profit": profit, "firms": lambda x, a: sum(a), "size": lambda x, a: x["size"]}
    found = counterfactual(problem, {"rn": 2}, outcomes=own)
    after = {name: entry["after"] for name, entry in found.outcomes.items()}
    assert [after["firms"], after["size"]] == pytest.approx([after["active_firms"], 3])
    # In the long run the mean value is the mean flow, with its logit shocks, over 1 − β.
    ccp = found.ccp_after
    shocks = -(ccp[0] * np.log(ccp[0])).sum(axis=0) @ problem.model.distribution(
        problem.vector(), ccp
    )
    assert after["value1"] == pytest.approx((after["profit"] + shocks) / 0.1)


@pytest.mark.parametrize("distribution", [None, [1, 1]])
def test_it_says_whether_it_is_long_run(distribution):
    game = mn.Game(
        players=1,
        states={"on": [0, 1]},
        beta=0.9,
        features=lambda i, x, a: {"cost": -a[0]},
        transition=lambda x, a: {"on": a[0]},
        distribution=distribution,
    )
    found = counterfactual(mn.Problem(game, [mn.Parameter("cost", 1)]), {"cost": 2})
    assert found.long_run == (distribution is None) == (not found.warnings)
    assert ("are long-run" if found.long_run else "are not long-run") in repr(found)
