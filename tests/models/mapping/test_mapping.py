"""User-written mappings."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn
from tests.models.games import check_conditions, check_response, random_ccp

SIZES, MOVES, BETA = [1, 2, 3], np.array([[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.2, 0.8]]), 0.9


def entry_psi(theta, ccp, x):
    """Two firms' entry and exit, with the value of the policy from a linear solve."""
    moves = {}
    for a in itertools.product((0, 1), repeat=2):
        lands = (x["lagged1"] == a[0]) & (x["lagged2"] == a[1])
        moves[a] = MOVES[x["size"] - 1][:, x["size"] - 1] * lands
    result = []
    for i in range(2):
        rival = ccp[1 - i]
        profit = theta["rs"] * x["size"] - theta["rn"] * np.log(2) * rival[1]
        profit = profit - theta[f"fc{i + 1}"] - theta["ec"] * (1 - x[f"lagged{i + 1}"])
        out, stay = (
            sum(rival[b][:, None] * moves[(b, own) if i else (own, b)] for b in (0, 1))
            for own in (0, 1)
        )
        chain = ccp[i, 0][:, None] * out + ccp[i, 1][:, None] * stay
        reward = ccp[i, 1] * profit - (ccp[i] * mn.math.log(ccp[i])).sum(axis=0)
        value = mn.math.solve(np.eye(12) - BETA * chain, reward)
        index = profit + BETA * (stay - out) @ value
        result.append([mn.math.logistic(-index), mn.math.logistic(index)])
    return np.array(result)


@pytest.fixture(scope="module")
def twins():
    game = mn.load("entry_exit", firms=2, beta=BETA, transition=MOVES, rn=2)
    mapping = mn.Mapping(entry_psi, players=2, states=game.space.states)
    return game, mn.Problem(mapping, list(game.parameters.values()), columns=game.columns)


def test_an_entry_game_as_a_mapping_is_the_same_mapping(twins):
    game, mapping = twins
    ccp = random_ccp(game.space, np.random.default_rng(0))
    assert_allclose(mapping.psi(None, ccp), game.psi(None, ccp), atol=1e-12)
    assert_allclose(mapping.equilibrium(), game.equilibrium(), atol=1e-10)


@pytest.mark.parametrize("method", ["pml", "npl", "spectral", "mle", "mpec-casadi"])
def test_an_entry_game_as_a_mapping_gives_the_same_estimates(twins, method):
    sample = twins[0].simulate(5000, seed=0)
    built_in, written = (mn.estimate(problem, sample, method) for problem in twins)
    assert written.status == built_in.status
    assert written.status.success
    assert written.theta == pytest.approx(built_in.theta, abs=1e-6)
    assert written.se == pytest.approx(built_in.se, rel=1e-5)
    assert written.loglik == pytest.approx(built_in.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("price_competition", {}),
        ("irreversible_investment", {"points": 3}),
        ("stationary_distribution", {}),
    ],
)
def test_derivatives_of_the_shipped_mappings(name, arguments):
    problem = mn.load(name, **arguments)
    check_response(problem, np.random.default_rng(0))
    check_conditions(problem, np.random.default_rng(1))


def test_derivatives_through_a_solve(twins):
    check_response(twins[1], np.random.default_rng(0))
    check_conditions(twins[1], np.random.default_rng(1))


def test_chained_solves_with_several_columns():
    def psi(theta, ccp, x):
        matrix = 2 * np.eye(3) + np.triu(np.ones((3, 3))) * ccp[0, 1] * theta["b"]
        first = mn.math.solve(matrix, np.stack([x["s"] * theta["a"], ccp[0, 0]], axis=1))
        z = mn.math.normal_quantile(mn.math.logistic(first[:, 0] - first[:, 1]))
        p = mn.math.normal_cdf(mn.math.solve(matrix.T, z) + theta["b"])
        return [[1 - p, p]]

    parameters = [mn.Parameter("a", -2), mn.Parameter("b", 0.5)]
    problem = mn.Problem(mn.Mapping(psi, states={"s": [0, 1, 2]}), parameters)
    ccp = random_ccp(problem.space, np.random.default_rng(0))
    assert_allclose(problem.psi(None, ccp), psi(problem.truth, ccp, {"s": np.arange(3)}))
    check_response(problem, np.random.default_rng(0))
    check_conditions(problem, np.random.default_rng(1))
    mle, mpec = mn.compare(problem, problem.simulate(5000, seed=0), ["mle", "mpec-casadi"])
    assert mle.status == mpec.status == "converged"
    assert mpec.theta == pytest.approx(mle.theta, abs=1e-6)


@pytest.mark.parametrize("weights", [[3, 1], lambda theta, ccp, x: 3 - 2 * theta["b"] * x["s"]])
def test_states_are_drawn_from_the_given_distribution(weights):
    def psi(theta, ccp, x):
        return mn.math.logistic(theta["b"] * np.stack([-x["s"], x["s"]]))[None]

    model = mn.Mapping(psi, states={"s": [0, 1]}, distribution=weights)
    frame = mn.Problem(model, [mn.Parameter("b", 1)]).simulate(10_000, seed=0).to_frame()
    assert frame["s"].mean() == pytest.approx(0.25, abs=0.02)
