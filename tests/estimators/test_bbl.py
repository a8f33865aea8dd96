"""Bajari, Benkard and Levin's inequalities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpec_npl as mn
from mpec_npl.models.deviations import Simulation

GAMES = {
    "entry": ("three_firm_entry", {"rn": 4, "beta": 0.7}),
    "probit": ("duopoly_entry", {}),
    "static": ("static_entry", {"grid": 2}),
    "horizon and covariates": ("finite_buses", {"horizon": 4, "points": 4}),
    "terminal action": ("permanent_exit", {}),
    "symmetric": ("capital_investment", {"firms": 3, "levels": 3, "beta": 0.7, "symmetric": True}),
}


@pytest.fixture(scope="module", params=GAMES)
def case(request):
    name, arguments = GAMES[request.param]
    problem = mn.load(name, **arguments)
    problem = problem.given(problem.simulate(4, seed=1))
    return problem, problem.vector(), problem.equilibrium()


def losses(problem, theta, ccp, spread, seed, simulation=None):
    """Three policies, the states from which they start, and what each loses."""
    rng, space = np.random.default_rng(seed), problem.space
    deviations, (players, actions, size) = problem.model.deviations(theta, ccp), space.shape
    policies = deviations.perturbed(spread * rng.standard_normal((3, players, actions - 1, size)))
    places = rng.integers(space.blocks.width, size=(3, players, space.blocks.count))
    starts = space.blocks.index[np.arange(space.blocks.count), places]
    terms = deviations.compare(policies, starts, simulation).terms
    return policies, starts, deviations.losses(theta, terms)[0]


@given(spread=st.floats(1e-4, 3), seed=st.integers(0, 1000))
def test_no_deviation_from_an_equilibrium_pays(case, spread, seed):
    assert losses(*case, spread, seed)[2].min() >= -1e-12


def test_a_loss_is_the_difference_of_two_present_values(case):
    problem, theta, ccp = case
    policies, starts, found = losses(problem, theta + 0.1, ccp, 0.5, 1)
    if problem.space.pooled > 1:
        pytest.skip("one row of CCPs cannot hold a unilateral deviation")
    for i in range(len(ccp)):
        deviating = ccp.copy()
        deviating[i] = policies[0, i]
        kept, other = (problem.model.values(theta + 0.1, play)[i] for play in (ccp, deviating))
        assert found[0, i] == pytest.approx((kept - other)[starts[0, i]], abs=1e-8)


def test_simulated_values_tend_to_the_exact_ones(case):
    exact = losses(*case, 1.0, 1)[2]
    simulation = Simulation(300, None, np.random.default_rng(0))
    batches = np.array([losses(*case, 1.0, 1, simulation)[2] for _ in range(8)])
    error = batches.std(axis=0, ddof=1).mean() / np.sqrt(8)
    assert np.abs(batches.mean(axis=0) - exact).mean() < 2 * error + 1e-12
    assert error < 0.2 * exact.mean()


@pytest.fixture(scope="module")
def entry():
    problem = mn.load("three_firm_entry", rn=1)
    return problem, problem.simulate(8000, seed=1)


def test_the_set_holds_the_truth_and_shrinks_to_it(entry):
    problem, sample = entry
    widths = []
    for spread, count in [(0.5, 30), (0.5, 600), (0.05, 600), (0.005, 600)]:
        method = mn.method("bbl", spread=spread, inequalities=count)
        result = mn.estimate(problem, sample, method, first_stage=problem.equilibrium(), se=None)
        assert result.details["violated"] == 0
        assert "set of θ" in result.warnings[0]
        (low, high), estimate = result.details["set"]["rn"], result.theta["rn"]
        assert low < min(1, estimate) <= max(1, estimate) < high
        widths.append(high - low)
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] == pytest.approx(widths[-2] / 10, rel=0.1)


def test_the_seed_fixes_the_deviations(entry):
    one, same, other = (mn.estimate(*entry, f"bbl:seed={seed}") for seed in (1, 1, 2))
    assert one.theta == same.theta != other.theta
    assert abs(one.theta["rn"] - other.theta["rn"]) < 2 * one.se["rn"]


def test_the_bootstrap_agrees_with_the_formula_and_serves_where_there_is_none(entry):
    formula = mn.estimate(*entry, "bbl:inequalities=600")
    assert mn.bootstrap(*entry, "bbl:inequalities=600", draws=40).se == pytest.approx(
        formula.se, rel=0.35
    )
    fixed = "bbl:spread=0.01,inequalities=100"
    assert "Use the bootstrap" in mn.estimate(*entry, fixed).warnings[-1]
    drawn = mn.bootstrap(*entry, fixed, draws=5)
    assert drawn.se["rn"] > 0
    assert not any("Use the bootstrap" in warning for warning in drawn.warnings)


def test_what_it_cannot_estimate_is_unsupported(entry):
    problem, sample = entry
    assert "β is held" in mn.estimate(problem.free("beta"), sample, "bbl").message
    ladder = mn.load("quality_ladder")
    result = mn.estimate(ladder, ladder.simulate(2000, seed=1), "bbl")
    assert result.status == "unsupported"
    assert "must show its moves" in result.message


@pytest.mark.parametrize("options", [{"periods": 5}, {"spread": 0}, {"paths": 0}, {"seed": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(mn.InputError, match=next(iter(options))):
        mn.method("bbl", **options)


def test_a_given_first_stage_does_not_make_the_standard_errors_zero():
    problem = mn.load("three_firm_entry")
    sample = problem.simulate(500, seed=1)
    result = mn.estimate(problem, sample, "bbl", first_stage=problem.equilibrium())
    assert result.success
    assert np.isnan(list(result.se.values())).all()


def test_more_paths_bring_the_estimate_to_that_from_exact_values():
    problem = mn.load("three_firm_entry", beta=0.7)
    sample = problem.simulate(2000, seed=1)
    exact, few, many = (
        mn.estimate(problem, sample, mn.method("bbl", inequalities=90, paths=paths)).theta["rn"]
        for paths in (None, 10, 2000)
    )
    assert abs(many - exact) < abs(few - exact) / 4
