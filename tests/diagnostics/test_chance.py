"""The probability that a sample is stable, and the directions in which NPL is not."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn
from mpec_npl.diagnostics.chance import radius_influence
from mpec_npl.diagnostics.efficiency import neighbourhood
from mpec_npl.diagnostics.stability import npl_radius
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.likelihood.counts import Counts


def population(name, **arguments):
    problem = mn.load(name, **arguments)
    return neighbourhood(problem, problem.vector(), problem.equilibrium()).task


def rotation():
    """A mapping whose dominant eigenvalues are a complex pair."""

    def psi(theta, ccp, x):
        enter = mn.math.logistic(theta["a"] * x["z"] + theta["b"] * ccp[::-1, 1] * [[1], [-2]])
        return np.stack([1 - enter, enter], axis=1)

    model = mn.Mapping(psi, players=2, states={"z": [-1, 0.3, 2]})
    problem = mn.Problem(model, [mn.Parameter("a", 0.5), mn.Parameter("b", 2)])
    return neighbourhood(problem, problem.vector(), problem.equilibrium()).task


@pytest.mark.parametrize("build", [lambda: population("three_firm_entry", rn=4), rotation])
def test_the_influence_is_the_response_of_the_radius_to_the_data(build):
    task = build()
    change = 1e-4 * task.counts * np.random.default_rng(0).standard_normal(task.counts.shape)

    def radius(counts):
        moved = dataclasses.replace(task, counts=1e4 * counts)
        fit = mn.method("newton-npl", tolerance=1e-13).solve(moved)
        return npl_radius(moved, fit.theta, fit.ccp)

    influence = radius_influence(task, npl_step(task, task.ccp, None))
    expected = (radius(task.counts + change) - radius(task.counts - change)) / 2
    assert influence @ change.ravel() == pytest.approx(expected, rel=1e-3)


def test_the_variance_of_a_sum_allows_for_the_state_that_players_share():
    task = population("duopoly_entry")
    effects = np.random.default_rng(0).standard_normal(task.counts.shape)
    shares, (one, two) = task.counts[0].sum(axis=0), task.ccp
    chances, sums = shares * one[:, None] * two, effects[0][:, None] + effects[1]
    terms = Counts(task.model.space, task.counts).at(task.theta, np.log(task.ccp))
    assert terms.variance(effects.ravel()) == pytest.approx((chances * sums**2).sum())


# Aguirregabiria and Marcoux's Table 3: the share of 500 samples of 5,000 markets that are stable.
@pytest.mark.parametrize(("rn", "published"), [(2, 0.882), (2.4, 0.470)])
def test_the_probability_is_the_published_share(rn, published):
    found = mn.diagnose(mn.load("five_firm_entry", rn=rn), markets=5000)
    error = np.sqrt(published * (1 - published) / 500)
    assert found.probability_analytic == pytest.approx(published, abs=3 * error)


def test_with_data_it_is_near_the_bootstraps():
    problem = mn.load("three_firm_entry", rn=3.2)
    found = mn.diagnose(problem, problem.simulate(2000, seed=1))
    assert found.probability_analytic == pytest.approx(found.probability_stable, abs=0.12)
    assert "normal approximation" in str(found)


def test_a_single_agent_is_always_stable():
    found = mn.diagnose(mn.load("bus_engine"))
    assert (found.rho_sd, found.probability_analytic, found.directions["unstable"]) == (0, 1, 0)


def test_npl_converges_only_where_the_two_firms_probabilities_are_equal():
    """Kasahara and Shimotsu's Example 1."""
    found = mn.diagnose(mn.load("unstable_static_game"))
    assert (found.directions["unstable"], found.directions["stable"]) == (1, 1)
    one, two = found.directions["coordinates"][0, :, 1, 0]
    assert one == pytest.approx(-two)
    assert "1 of 2 directions" in str(found)


def test_a_step_of_npl_keeps_the_stable_plane_and_lengthens_the_rest():
    task = population("three_firm_entry", rn=4)
    found = mn.diagnose(mn.load("three_firm_entry", rn=4))
    basis, weights = found.directions["basis"], found.directions["coordinates"]
    assert len(basis) == (np.abs(found.eigenvalues["npl"]) > 1).sum() > 0
    assert_allclose(np.einsum("rnas,qnas->rq", weights, basis), np.eye(len(basis)), atol=1e-9)

    def coordinates(deviation):
        return np.tensordot(weights, deviation, 3)

    def after_a_step(deviation):
        return (npl_step(task, task.ccp + 1e-7 * deviation, None).image - task.ccp) / 1e-7

    d = task.model.space.expand(np.random.default_rng(0).standard_normal(72))
    growing = np.tensordot(coordinates(d), basis, 1)
    assert np.abs(coordinates(after_a_step(d - growing))).max() < 1e-4
    assert np.linalg.norm(after_a_step(growing)) > np.linalg.norm(growing)
