"""The factored path gives the answers of the tables, on games small enough for both."""

import subprocess
import sys

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.models.game.factored import dynamics as factored
from mpec_npl.models.game.factored.expectations import LoopExpectations, ProductExpectations


def awkward():
    """Three actions, some unavailable; a variable that two players move; rivals in the payoff."""

    def features(i, x, a):
        rivals = sum(a) - a[i]
        terms = {"demand": a[i] * x["demand"], "crowd": -a[i] * rivals * (1 + x["stock"]) / 4}
        return terms | ({"cost": -(a[i] ** 2) / (1 + x["skill"])} if i else {})

    def transition(x, a):
        fall, rise = (a[0] + 2 * a[1] + 1) / 10, 0.2 + 0.1 * x["demand"]
        return {
            "stock": [(fall, np.maximum(x["stock"] - 1, 0)), (1 - fall, 2)],
            "skill": [(rise, np.minimum(x["skill"] + a[2], 2)), (1 - rise, x["skill"] // 2)],
        }

    game = mn.Game(
        players=3,
        actions=3,
        states={"stock": [0, 1, 2], "demand": [1, 2], "skill": [0, 1, 2]},
        beta=0.9,
        features=features,
        exogenous={"demand": [[0.9, 0.1], [0.3, 0.7]]},
        transition=transition,
        available=lambda i, x, a: a[i] <= x["stock"] + i,
    )
    values = {"demand": 0.5, "crowd": 0.4, "cost": 0.6}
    return mn.Problem(game, [mn.Parameter(*pair) for pair in values.items()])


def machines():
    """One agent with probit shocks, a payoff nonlinear in θ, and β near one."""

    def transition(x, a):
        worn = {name: np.minimum(x[name] + 1, 3) * (1 - a[0]) for name in ("first", "second")}
        return {name: [(0.4, after), (0.6, x[name] * (1 - a[0]))] for name, after in worn.items()}

    def payoff(theta, i, x, a):
        wear = mn.math.exp(theta["wear"] * (x["first"] + 2 * x["second"]))
        return -a[0] * theta["price"] - (1 - a[0]) * wear

    states = {"first": range(4), "second": range(4)}
    game = mn.Game(
        players=1, states=states, beta=0.9999, payoff=payoff, transition=transition,
        shocks=mn.Probit(),
    )  # fmt: skip
    return mn.Problem(game, [mn.Parameter("wear", 0.1), mn.Parameter("price", 3.0)])


GAMES = {
    "capital": (lambda: mn.load("capital_investment", firms=4, levels=3), LoopExpectations),
    "entry": (lambda: mn.load("entry_exit", firms=5, sizes=[1, 2], rn=3), ProductExpectations),
    "awkward": (awkward, LoopExpectations),
    "machines": (machines, LoopExpectations),
}


def both_ways(build):
    """A problem on tables, and the same in factored form."""
    dense = build()
    assert not isinstance(dense.model.dynamics, factored.FactoredDynamics)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factored, "_is_wide", lambda space: True)
        problem = build()
        assert isinstance(problem.model.dynamics, factored.FactoredDynamics)
    return dense, problem


@pytest.fixture(scope="module", params=GAMES)
def pair(request):
    build, way = GAMES[request.param]
    dense, problem = both_ways(build)
    assert isinstance(problem.model.dynamics.expectations(problem.space.uniform()), way)
    return dense, problem


def assert_same(pair, compute, tolerance=1e-9):
    expected, found = (compute(p.model, p.vector(), np.random.default_rng(0)) for p in pair)
    for want, got in zip(expected, found, strict=True):
        assert np.abs(got - want).max() <= tolerance * np.abs(want).max()


def anywhere(model, rng):
    return model.space.normalise(rng.exponential(size=model.space.shape))


def test_the_mapping_and_its_derivatives_agree(pair):
    def compute(model, theta, rng):
        response = model.respond(anywhere(model, rng))
        jacobian, rows = response.jacobian(theta), rng.normal(size=(2, model.space.dimension))
        products = jacobian.apply(rows), jacobian.apply_transposed(rows)
        solves = jacobian.solve(rows), jacobian.solve(rows, transposed=True)
        return response.ccp(theta), response.tangent(theta), *products, *solves

    assert_same(pair, compute, 1e-7)


def test_the_conditions_and_their_derivatives_agree(pair):
    def compute(model, theta, rng):
        unknowns = rng.normal(size=np.prod(model.space.shape))
        point, rows = model.conditions(theta, unknowns), rng.normal(size=(3, len(unknowns)))
        counts = anywhere(model, rng)
        multipliers = point.multipliers(counts)
        return point.residual, point.tangent(), point.solve(rows), multipliers

    assert_same(pair, compute)


def test_the_second_derivatives_agree_to_single_precision(pair):
    def compute(model, theta, rng):
        unknowns, multipliers, *rows = rng.normal(size=(5, np.prod(model.space.shape)))
        point, d_theta = model.conditions(theta, unknowns), rng.normal(size=(3, len(theta)))
        return [point.curvature(anywhere(model, rng), multipliers, d_theta, np.array(rows))]

    assert_same(pair, compute, 1e-5)


def test_the_laws_of_motion_agree(pair):
    def compute(model, theta, rng):
        ccp, (players, _, size) = anywhere(model, rng), model.space.shape
        state = rng.integers(size, size=50)
        action = (rng.random((players, 1, 50)) > ccp.cumsum(axis=1)[:, :, state]).sum(axis=1)
        moves, later = model.moves(state, action).toarray(), model.forward(theta, ccp)
        shares = model.distribution(theta, ccp)
        return moves, later(rng.random((2, size))), shares, model.values(theta, ccp)

    assert_same(pair, compute)


@pytest.mark.parametrize("method", ["spectral", "mle"])
def test_samples_and_estimates_agree(pair, method):
    samples = [problem.simulate(3000, 3, seed=1) for problem in pair]
    assert np.array_equal(samples[0].counts, samples[1].counts)
    dense, found = (
        mn.estimate(*case, method, starts=1) for case in zip(pair, samples, strict=True)
    )
    assert dense.status == found.status == "converged"
    assert found.residual <= 1e-10
    assert found.theta == pytest.approx(dense.theta, rel=1e-6)
    assert found.se == pytest.approx(dense.se, rel=1e-5)
    assert found.loglik == pytest.approx(dense.loglik, abs=1e-6)


def test_states_that_never_meet_have_no_stationary_distribution():
    apart = [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]
    _, problem = both_ways(lambda: mn.load("entry_exit", firms=2, transition=apart))
    with pytest.raises(mn.InputError, match="no unique stationary distribution"):
        problem.simulate(10, seed=1)


def test_an_entry_game_and_a_small_game_do_not_import_the_compiler():
    program = (
        "import sys, mpec_npl as mn\n"
        "mn.load('entry_exit', firms=8).equilibrium()\n"
        "mn.load('capital_investment', firms=3, levels=4).equilibrium()\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
