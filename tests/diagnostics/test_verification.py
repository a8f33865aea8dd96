import dataclasses
import json

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.diagnostics import verification
from mpec_npl.diagnostics.verification import verify

CLUBS = {"fc1": 0.1346, "fc2": 0.1286, "fc3": 0.1967, "rs": 0.1055, "rn": 0.1385, "ec": 8.8616}


def simulated(name, markets=1000, **arguments):
    problem = mn.load(name, **arguments)
    return problem, problem.simulate(markets, seed=0)


@pytest.fixture(scope="module")
def sound():
    problem, sample = simulated("duopoly_entry")
    return problem, sample, mn.estimate(problem, sample, "npl")


@pytest.mark.parametrize("theta", [None, CLUBS])
def test_the_wholesale_clubs_pass(clubs, theta):
    found = verify(*clubs, theta, starts=2)
    assert found.passed
    assert found.stable
    assert found.mle.method == "mpec-casadi"
    assert found.loglik_gap == pytest.approx(1639.1518 - 1639.1302, abs=2e-4)
    assert repr(found).splitlines()[-1].startswith("Passed.")


def test_a_slip_in_the_third_decimal_fails_and_is_named(clubs):
    found = verify(*clubs, CLUBS | {"rn": 0.1395}, starts=1)
    assert not found.passed
    assert found.checks["fixed_point"] is False
    assert "rn is 0.13852, not 0.13950" in found.verdict


def test_three_decimals_are_named_as_too_few(clubs):
    typed = {"fc1": 0.135, "fc2": 0.129, "fc3": 0.197, "rs": 0.106, "rn": 0.139, "ec": 8.862}
    found = verify(*clubs, typed, starts=1)
    assert not found.passed
    assert "too few decimals" in found.verdict


def test_one_player_passes_with_no_gap(bus):
    found = verify(*bus, {"rc": 10.0750, "theta11": 2.2930}, starts=1)
    assert found.passed
    assert found.loglik_gap == pytest.approx(0, abs=1e-6)


def test_ccps_are_checked_too(sound):
    problem, sample, npl = sound
    assert verify(problem, sample, npl.theta, npl.ccp[:, 1].round(4), starts=1).passed
    swapped = verify(problem, sample, npl.theta, npl.ccp[:, :, [0, 2, 1, 3]], starts=1)
    assert not swapped.passed
    assert "CCPs differ" in swapped.verdict


def test_iterations_that_stopped_early_fail(sound):
    problem, sample, _ = sound
    early = mn.estimate(problem, sample, "npl:steps=2")
    assert verify(problem, sample, early.theta, starts=1).checks["fixed_point"] is False


def test_convergence_to_a_wrong_fixed_point_fails():
    found = verify(*simulated("duopoly_entry", equilibrium=2))
    assert found.theta["competition"] > -2
    assert found.stable
    assert found.checks == {
        "identified": True, "fixed_point": True, "best": False, "near_mle": False,
    }  # fmt: skip
    assert found.fixed_points[0]["radius"] > 1
    assert found.mle.theta["competition"] == pytest.approx(-2.4, abs=0.1)


def test_a_mapping_on_which_npl_is_inconsistent_fails():
    found = verify(*simulated("unstable_static_game", 5000), starts=1)
    assert not found.passed
    assert found.mle.theta["theta"] == pytest.approx(-2, abs=0.15)


def test_unconverged_npl_fails_but_its_unstable_fixed_point_passes():
    problem, sample = simulated("three_firm_entry", 8000, rn=4)
    plain = verify(problem, sample, starts=1)
    assert not plain.passed
    assert "Plain NPL gave no estimate" in plain.verdict
    json.dumps(plain.to_dict(), allow_nan=False)
    found = verify(problem, sample, mn.estimate(problem, sample, "spectral").theta, starts=1)
    assert (found.passed, found.stable) == (True, False)
    assert "unstable" in found._repr_html_()


def test_an_estimate_on_a_bound_is_checked_there():
    problem, sample = simulated("three_firm_entry")
    found = verify(problem.update("rn", upper=1), sample, starts=1)
    assert (found.passed, found.theta["rn"]) == (True, 1)
    assert "on a bound" in repr(found)


def test_an_unidentified_model_fails(sound):
    problem, sample, _ = sound
    found = verify(problem.free("scrap"), sample, starts=1)
    assert (found.passed, found.checks["identified"]) == (False, False)
    assert "scrap" in found.verdict


def spoil_mpec(monkeypatch, **fields):
    def estimate(problem, sample, method, **settings):
        result = mn.estimate(problem, sample, method, **settings)
        return dataclasses.replace(result, **fields) if method == "mpec-casadi" else result

    monkeypatch.setattr(verification, "estimate", estimate)


@pytest.mark.parametrize("fields", [{"status": mn.Status.INFEASIBLE}, {"loglik": -1e6}])
def test_a_failed_mpec_never_passes(sound, monkeypatch, fields):
    spoil_mpec(monkeypatch, **fields)
    found = verify(*sound[:2], starts=1)
    assert (found.passed, found.checks["near_mle"]) == (False, None)
    assert "mpec-casadi failed" in found.verdict


def test_a_refusal_by_mpec_is_said_aloud(sound, monkeypatch):
    spoil_mpec(monkeypatch, status=mn.Status.UNSUPPORTED, message="It needs 99 GB.")
    found = verify(*sound[:2], starts=1)
    assert (found.passed, found.mle.method) == (True, "mle")
    assert "refused this model, so the MLE comes from mle. It needs 99 GB." in repr(found)


def test_the_gap_test_has_its_level():
    assert verification._gap_test(11.345 / 2, np.zeros(3)) == pytest.approx(0.01, abs=1e-5)
    excess = np.array([1.0, 2.0, 6.0])
    gaps = np.random.default_rng(0).chisquare(1, (20_000, 3)) @ excess / 2
    rejected = np.mean([verification._gap_test(gap, excess) < 0.01 for gap in gaps])
    assert rejected == pytest.approx(0.01, abs=0.004)


def test_bad_input(sound):
    problem, sample, npl = sound
    for arguments, message in [
        (({"monopoly": 1.2},), "lacks competition, entry"),
        (([1.2, -2.4],), "monopoly, competition, entry"),
        ((npl.theta | {"entry": np.nan},), "must be a number"),
        ((npl.theta | {"scrap": 0.1},), "Unknown free parameter"),
        ((None, npl.ccp), "Give theta too"),
        ((npl.theta, npl.ccp[0, 0]), "shape"),
    ]:
        with pytest.raises(mn.InputError, match=message):
            verify(problem, sample, *arguments)
    with pytest.raises(mn.InputError, match="must be a Sample"):
        verify(problem, None)
