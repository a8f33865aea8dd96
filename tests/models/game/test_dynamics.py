"""Covariates, blocks, horizons and terminal actions, against loops and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn
from mpec_npl.models.game import horizon, laws, tables, valuation
from tests.models.game.toys import Toy
from tests.models.games import check_conditions, check_response, random_ccp

BY_STATE = (tables, "MANY_GROUPS", 0)
SPARSE = (laws, "DENSE_MOVES", 0)
DENSE_STEPS = (tables, "is_dense", lambda *_: True)
ONE_BY_ONE = (horizon, "_CACHED", 0)
CASES = {
    "covariate": (Toy(trait="covariate", restricted=True), []),
    "covariate, large": (Toy(trait="covariate"), [BY_STATE, SPARSE]),
    "wide blocks": (Toy(trait="state"), [(valuation, "INVERTED_WIDTH", 0)]),
    "iterated blocks": (
        Toy(trait="state", players=3),
        [(valuation, "BATCHED_ENTRIES", 0), BY_STATE],
    ),
    "horizon": (Toy(horizon=3, closing=True, restricted=True, beta=1), []),
    "horizon, one player": (Toy(players=1, horizon=3, trait="covariate"), [BY_STATE, SPARSE]),
    "dense horizon": (Toy(horizon=2, closing=True, trait="covariate"), [DENSE_STEPS, ONE_BY_ONE]),
    "dense horizon, one player": (Toy(players=1, horizon=3), [DENSE_STEPS, BY_STATE]),
    "one period": (Toy(horizon=1, closing=True), []),
    "terminal actions": (Toy(terminal=True, trait="covariate"), []),
    "terminal actions and a horizon": (Toy(terminal=True, horizon=2, closing=True), [BY_STATE]),
    "beta": (Toy(free_beta=True, restricted=True), []),
    "beta, dense horizon": (Toy(free_beta=True, horizon=2, closing=True), [DENSE_STEPS]),
    "moves": (Toy(players=1, free_moves=True, trait="state"), []),
    "beta and moves": (Toy(players=3, free_beta=True, free_moves=True), []),
    "everything": (
        Toy(
            trait="covariate",
            horizon=2,
            closing=True,
            terminal=True,
            free_beta=True,
            free_moves=True,
        ),
        [BY_STATE],
    ),
}


@pytest.fixture(params=CASES)
def toy(request, monkeypatch):
    toy, settings = CASES[request.param]
    for setting in settings:
        monkeypatch.setattr(*setting)
    return toy


def test_values_best_responses_and_moves_agree_with_loops(toy):
    problem, rng = toy.problem(), np.random.default_rng(0)
    model, space, theta = problem.model, problem.space, problem.vector()
    ccp, shares = random_ccp(space, rng), rng.random((2, space.size))
    values, best, chain = toy.solve(space, ccp)
    assert_allclose(model.values(theta, ccp), values, atol=1e-10)
    assert_allclose(problem.psi(None, ccp), best, atol=1e-10)
    assert_allclose(model.forward(theta, ccp)(shares), shares @ chain, atol=1e-12)
    idle = np.zeros(space.shape)
    idle[:, 0] = 1
    moves = model.moves(np.arange(space.size), np.zeros((toy.players, space.size), int), theta)
    assert_allclose(moves.toarray(), toy.solve(space, idle)[2], atol=1e-12)
    equilibrium = problem.equilibrium()
    assert_allclose(toy.solve(space, equilibrium)[1], equilibrium, atol=1e-9)


def test_derivatives(toy):
    check_response(toy.problem(), np.random.default_rng(0))
    check_conditions(toy.problem(), np.random.default_rng(0))


def test_the_programs_constraints_hold_in_equilibrium(toy):
    problem = toy.problem()
    model, theta = problem.model, problem.vector()
    program = model.program
    x = program.start(theta, model.respond(problem.equilibrium()).unknowns(theta))
    residual = program.matrix @ x + program.offset
    for term in program.terms:
        rows = term.function.map(len(term.inputs))(x[term.inputs].T, term.constants.T)
        np.add.at(residual, term.outputs, rows.full().T)
    assert_allclose(residual, 0, atol=1e-9)


def test_each_kind_of_market_has_its_share_of_its_own_stationary_distribution():
    toy = Toy(trait="covariate")
    problem = toy.problem()
    ccp = problem.equilibrium()
    shares = problem.model.distribution(problem.vector(), ccp)
    assert_allclose(shares @ toy.solve(problem.space, ccp)[2], shares, atol=1e-12)
    assert_allclose(problem.space.blocks.sum(shares), [1 / 3, 2 / 3])


def test_variables_that_never_move_make_blocks():
    assert Toy(trait="state").game().space.permanent == ("trait",)
    assert Toy(horizon=3).game().space.blocks.count == 1
    arguments = {"players": 1, "states": {"u": [0, 1], "w": [0, 1, 2]}, "features": lambda *_: {}}
    assert mn.Game(**arguments).space.blocks.count == 6
    mixes_u = np.kron(np.full((2, 2), 0.5), np.eye(3))
    assert mn.Game(**arguments, transition=[mixes_u] * 2).space.permanent == ("w",)


def test_a_long_horizon_gives_the_stationary_ccps():
    stationary = Toy(beta=0.8)
    timeless = {
        "features": lambda i, x, a: stationary.features(i, {**x, "period": 0}, a),
        "transition": lambda x, a: stationary.transition({**x, "period": 0}, a),
    }
    parameters = stationary.problem().parameters.values()
    finite = mn.Problem(stationary.game(horizon=120, **timeless), parameters)
    assert_allclose(finite.equilibrium()[..., :6], stationary.problem().equilibrium(), atol=1e-10)


def leaving(**arguments):
    """`lag` is 0 for an entrant, 1 for an incumbent, and 2 for a firm that has left."""

    def features(i, x, a):
        live = a[0] * (x["lag"] < 2)
        return {"a0": live, "a1": live * x["s"], "a3": live * (x["lag"] == 0)}

    game = mn.Game(
        players=1,
        states={"s": [0, 1], "lag": [0, 1, 2]},
        beta=0.9,
        exogenous={"s": [[0.8, 0.2], [0.3, 0.7]]},
        distribution=[0.25, 0.25, 0, 0.25, 0.25, 0],
        features=features,
        transition=lambda x, a: {"lag": np.where(a[0] * (x["lag"] < 2) == 1, 1, 2)},
        **arguments,
    )
    return mn.Problem(game, [mn.Parameter(*pair) for pair in [("a0", 0), ("a1", -1), ("a3", -1.5)]])


def test_a_firm_that_has_left_collects_no_shocks_or_the_user_is_told():
    restricted = leaving(available=lambda i, x, a: (x["lag"] < 2) | (a[0] == 0))
    table = restricted.simulate(20_000, seed=1).to_frame()
    right, direct, careless = (
        mn.estimate(problem, problem.read(table))
        for problem in (restricted, leaving(terminal=lambda i, x, a: a[0] == 0), leaving())
    )
    assert (right.theta["a0"], right.warnings) == (pytest.approx(0.00304, abs=1e-5), ())
    assert (direct.theta, direct.warnings) == (pytest.approx(right.theta, abs=1e-7), ())
    assert careless.theta["a0"] == pytest.approx(right.theta["a0"] + 0.9 * np.log(2))
    assert "terminal" in careless.warnings[0]


def test_a_period_outside_the_horizon_is_refused():
    problem = mn.load("finite_buses", horizon=4, points=4)
    table = problem.simulate(5, 4, seed=1).to_frame()
    with pytest.raises(mn.InputError, match=r"period.* 5"):
        problem.read(table.assign(period=table["period"] + 1))
    with pytest.raises(mn.InputError, match="horizon"):
        problem.simulate(5, 5, seed=1)


def test_bounds_that_allow_a_negative_probability_are_refused():
    problem = mn.load("quality_ladder")
    with pytest.raises(mn.InputError, match="bounds"):
        mn.estimate(problem.update("gamma", upper=1), problem.simulate(50, 3, seed=1))
