"""Games of every kind against loops and finite differences."""

import numpy as np
import pytest
from hypothesis import example, given
from numpy.testing import assert_allclose

import mpec_npl as mn
from tests.models.games import (
    TRUTH,
    RandomGame,
    check_conditions,
    check_response,
    random_ccp,
    random_games,
)

KINDS = {
    "three players, three actions": RandomGame(players=3, actions=3),
    "unavailable actions": RandomGame(actions=3, restricted=True, law="sparse"),
    "probit, unavailable actions": RandomGame(probit=True, restricted=True, law="dense"),
    "nonlinear": RandomGame(actions=3, nonlinear=True),
    "nonlinear probit": RandomGame(probit=True, nonlinear=True, restricted=True),
    "one player": RandomGame(players=1, actions=3, beta=0.99, restricted=True, law="dense"),
    "static": RandomGame(players=3, beta=0.0),
}


def for_all_games(test):
    for game in KINDS.values():
        test = example(game)(test)
    return given(random_games())(test)


@for_all_games
def test_psi_agrees_with_loops(game):
    problem = game.problem()
    ccp = random_ccp(problem.space, np.random.default_rng(game.seed))
    assert_allclose(problem.psi(None, ccp), game.psi(TRUTH, ccp), atol=1e-9)


@for_all_games
def test_an_equilibrium_is_a_fixed_point_of_the_loops(game):
    problem = game.problem()
    ccp = problem.equilibrium()
    assert_allclose(game.psi(TRUTH, ccp), ccp, atol=1e-8)
    shares = problem.model.distribution(problem.vector(), ccp)
    assert_allclose(shares @ game.chain(ccp), shares, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_the_next_distribution_agree_with_loops(kind):
    game, rng = KINDS[kind], np.random.default_rng(0)
    problem = game.problem()
    ccp, shares = random_ccp(problem.space, rng), rng.random((2, 6))
    model, theta = problem.model, problem.vector()
    assert_allclose(model.forward(theta, ccp)(shares), shares @ game.chain(ccp), atol=1e-12)
    assert_allclose(model.values(theta, ccp), game.solve(TRUTH, ccp)[0], atol=1e-9)


@for_all_games
def test_the_mappings_derivatives(game):
    check_response(game.problem(), np.random.default_rng(game.seed))


@for_all_games
def test_the_conditions_derivatives(game):
    check_conditions(game.problem(), np.random.default_rng(game.seed))


@pytest.mark.parametrize("kind", KINDS)
def test_a_fixed_parameter_leaves_the_mapping_alone(kind):
    problem = KINDS[kind].problem()
    ccp = random_ccp(problem.space, np.random.default_rng(0))
    assert_allclose(problem.fix(q=0.3).psi(None, ccp), problem.psi({"q": 0.3}, ccp), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_estimators_agree_and_recover_the_truth(kind):
    problem = KINDS[kind].problem()
    sample = problem.simulate(10_000, 3, seed=0)
    assert not sample.counts[~problem.space.available].any()
    mle, mpec, spectral = mn.compare(problem, sample, ["mle", "mpec-casadi", "spectral"])
    assert mpec.theta == pytest.approx(mle.theta, abs=1e-6)
    assert spectral.loglik <= mle.loglik + 1e-7
    for result in (mle, mpec, spectral):
        assert result.status == "converged"
        for name, value in TRUTH.items():
            assert abs(result.theta[name] - value) < 4 * result.se[name] < 0.5
