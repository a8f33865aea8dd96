import json

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.diagnostics import diagnosis
from mpec_npl.diagnostics.diagnosis import RADII, diagnose

TABLE_I = {  # Kasahara and Shimotsu (2012)
    1: [0.9407, 0.3365, 0.2572, 0.2916, 0.2557],
    2: [0.8830, 0.6925, 0.4945, 0.5949, 0.4936],
    4: [0.8250, 1.1839, 0.8017, 1.1799, 0.8046],
    6: [0.7730, 1.4788, 0.9161, 1.4777, 0.9153],
}


@pytest.mark.parametrize("rn", TABLE_I)
def test_three_firm_radii_are_the_published_ones(rn):
    found = diagnose(mn.load("three_firm_entry", rn=rn)).to_dict()
    assert [found[key] for key in RADII] == pytest.approx(TABLE_I[rn], abs=2e-4)


@pytest.mark.parametrize(
    ("rn", "rho_psi", "rho_npl", "firms"),
    [
        (1, 0.4623, 0.4192, 2.7669),
        (2, 0.9237, 0.8316, 1.9961),
        (2.4, 1.1168, 1.0093, 1.7672),
        (4, 1.6748, 1.6759, 1.2300),
    ],
)
def test_five_firm_radii(rn, rho_psi, rho_npl, firms):
    found = diagnose(mn.load("five_firm_entry", rn=rn))
    figures = found.rho_psi, found.rho_npl, found.outcomes["active_firms"]
    assert figures == pytest.approx((rho_psi, rho_npl, firms), abs=2e-4)
    assert (found.method == "npl") <= (rho_npl < 1)


def test_asymptotic_deviations_and_efficiency():
    found = diagnose(mn.load("three_firm_entry", rn=4), markets=8000)
    assert list(found.sd) == ["pml", "npl", "rpm", "q-npl", "mle"]
    assert found.sd["npl"] == pytest.approx({"rs": 0.0141, "rn": 0.0350}, abs=2e-4)
    assert found.sd["mle"] == pytest.approx({"rs": 0.0133, "rn": 0.0324}, abs=2e-4)
    assert all(0 < e <= 1 + 1e-9 for own in found.efficiency.values() for e in own.values())


def test_the_grid_runs_both_ways():
    grid = diagnose(mn.load("three_firm_entry", rn=2), grid={"rn": np.array([6, 1, 4, 2])}).grid
    assert grid["values"] == [1, 2, 4, 6]
    table = np.transpose([grid[key] for key in RADII])
    assert table == pytest.approx(np.array(list(TABLE_I.values())), abs=2e-4)


def test_the_grid_takes_a_fixed_parameter():
    problem = mn.load("three_firm_entry")
    grid = diagnose(problem, grid={"ec": [2]}).grid
    assert grid["rho_npl"] == pytest.approx([diagnose(problem.fix(ec=2)).rho_npl], abs=1e-8)


def test_the_grid_ends_at_a_fold():
    found = diagnose(mn.load("static_entry", equilibrium=3), grid={"beta": [-12, -10.5, -10, -9]})
    assert [rho is None for rho in found.to_dict()["grid"]["rho_psi"]] == [0, 0, 1, 1]
    assert "folds at beta = -10.4" in repr(found)


def test_a_saddle_is_told_from_an_oscillation():
    saddle = diagnose(mn.load("duopoly_entry", equilibrium=2))
    assert saddle.rho_psi == pytest.approx(1.467, abs=1e-3)
    assert saddle.method == "mle"
    assert "newton-npl" in saddle.advice
    assert "npl-lambda" in diagnose(mn.load("three_firm_entry", rn=4)).advice


def test_a_mapping_has_its_closed_form_radii():
    assert diagnose(mn.load("unstable_static_game")).rho_npl == pytest.approx(2)
    own = diagnose(mn.load("unstable_static_game", per_firm=True))
    assert (own.rho_psi, own.rho_npl) == pytest.approx((2, 0), abs=1e-6)


def test_one_player_loses_nothing_by_any_method(bus):
    found = diagnose(*bus, draws=0)
    assert found.rho_psi < 1e-6
    assert found.method == "npl"
    for own in found.sd.values():
        assert own == pytest.approx({"rc": 1.341, "theta11": 0.547}, abs=2e-3)


def test_data_are_diagnosed_at_their_npl_estimate(clubs):
    found = diagnose(*clubs, draws=4)
    assert found.theta["rn"] == pytest.approx(0.13852, abs=1e-5)
    assert found.sd["npl"] == pytest.approx(mn.estimate(*clubs, "npl").se, rel=1e-5)
    assert (found.rho_sample < 1, found.probability_stable, found.failed_draws) == (True, 1, 0)
    assert "pml" not in found.sd
    assert "states that never occur" in repr(found)


def test_an_unstable_sample_is_not_left_to_plain_npl():
    problem = mn.load("three_firm_entry", rn=6)
    found = diagnose(problem, problem.simulate(8000, seed=0), draws=4)
    assert found.rho_sample == pytest.approx(1.4777, abs=0.05)
    assert found.probability_stable == 0
    assert found.method != "npl"


def test_failed_draws_are_counted_aloud(monkeypatch):
    problem = mn.load("static_entry")
    monkeypatch.setattr(diagnosis, "resample", lambda *_: [0.5, None, np.nan, 1.5])
    found = diagnose(problem, problem.simulate(500, seed=0), draws=4)
    assert (found.probability_stable, found.failed_draws) == (0.25, 2)
    assert "2 of 4 bootstrap draws" in repr(found)
    assert found.method != "npl"


def test_a_sample_without_a_fixed_point_says_so(monkeypatch):
    problem = mn.load("static_entry")
    monkeypatch.setattr(diagnosis, "find_fixed_points", lambda *_: [])
    found = diagnose(problem, problem.simulate(500, seed=0), grid={"beta": [-11]})
    assert not found.success
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rho_npl"] is None
    assert "No NPL fixed point" in repr(found)


def test_open_parameters_get_no_deviation():
    problem = mn.load("duopoly_entry").free("scrap")
    found = diagnose(problem)
    assert np.isnan(found.sd["mle"]["scrap"])
    assert "not identified" in repr(found)
    bounded = diagnose(mn.load("three_firm_entry").update("rn", lower=2))
    assert np.isnan(bounded.sd["npl"]["rn"])
    assert bounded.rho_npl == pytest.approx(diagnose(mn.load("three_firm_entry").fix(rn=2)).rho_npl)


def test_names_stay_text_in_html():
    game = mn.Game(players=1, features=lambda i, x, a: {"<b>": a[0]})
    page = diagnose(mn.Problem(game, [mn.Parameter("<b>", 0.3)]))._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"rm": [1]}}, "Unknown parameter"),
        ({"grid": {"rn": [1], "rs": [1]}}, "one parameter"),
        ({"grid": {"rn": 1}}, "list of numbers"),
        ({"grid": {"rn": []}}, "grid points"),
        ({"grid": {"rn": [np.nan]}}, "must be a number"),
        ({"markets": 0}, "markets"),
        ({"draws": -1}, "draws"),
        ({"sample": "data.csv"}, "must be a Sample"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mn.InputError, match=message):
        diagnose(mn.load("three_firm_entry"), **options)
