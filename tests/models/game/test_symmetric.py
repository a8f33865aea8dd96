"""Symmetric games give the answers of the same games on the full grid."""

import itertools
import re

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.estimators import registry
from mpec_npl.models.game.symmetric import law, multisets

SIZE_MOVES = [[0.8, 0.2], [0.3, 0.7]]


def each(x, stem):
    return [x[name] for name in sorted(x) if name.startswith(stem)]


def entry(**changes):
    def features(i, x, a):
        return {
            "rs": a[i] * x["size"] * x.get("income", 1),
            "rn": -a[i] * np.log1p(sum(a) - a[i]),
            "ec": -a[i] * (1 - each(x, "last")[i]),
        }

    arguments = {
        "players": 3,
        "states": {"last1": [0, 1], "size": [1, 2], "last2": [0, 1], "last3": [0, 1]},
        "beta": 0.9,
        "features": features,
        "exogenous": {"size": SIZE_MOVES},
        "transition": lambda x, a: {f"last{i + 1}": a[i] for i in range(3)},
    }
    return arguments | changes, {"rs": 0.4, "rn": 1.5, "ec": 1.2}


def spillovers():
    """Three actions, not all available; rivals move one's capital, and all move demand."""

    def transition(x, a):
        moves = {"demand": [(0.2 + 0.1 * sum(a), 1), (0.8 - 0.1 * sum(a), 0)]}
        for i, own in enumerate(each(x, "k")):
            decay = 0.6 - 0.1 * (sum(a) - a[i])
            moves[f"k{i + 1}"] = [(1 - decay, own + a[i]), (decay, np.maximum(own + a[i] - 1, 0))]
        return moves

    def features(i, x, a):
        own = each(x, "k")[i]
        share = (1 + x["demand"]) * (1 + own) / (3 + sum(each(x, "k")))
        return {"revenue": share, "cost": -(a[i] ** 2), "crowding": -a[i] * (sum(a) - a[i])}

    arguments = {
        "players": 3,
        "actions": 3,
        "states": {"demand": [0, 1], "k1": range(3), "k2": range(3), "k3": range(3)},
        "beta": 0.9,
        "features": features,
        "transition": transition,
        "available": lambda i, x, a: each(x, "k")[i] + a[i] <= 2,
    }
    return arguments, {"revenue": 3.0, "cost": 0.5, "crowding": 0.2}


def two_own_variables():
    """With probit shocks, and a payoff that is nonlinear in θ."""

    def payoff(theta, i, x, a):
        profit = theta["level"] * (1 + each(x, "z")[i]) / (1 + a[1 - i]) ** theta["power"]
        return a[i] * (profit - 1 - theta["ec"] * (1 - each(x, "last")[i]))

    arguments = {
        "players": 2,
        "states": dict.fromkeys(["z1", "z2", "last1", "last2"], (0, 1)),
        "beta": 0.8,
        "payoff": payoff,
        "exogenous": {"z1": SIZE_MOVES, "z2": SIZE_MOVES},
        "transition": lambda x, a: {"last1": a[0], "last2": a[1]},
        "shocks": mn.Probit(),
    }
    return arguments, {"level": 0.9, "power": 0.7, "ec": 0.6}


GAMES = {
    "entry": entry(),
    "spillovers": spillovers(),
    "two own variables": two_own_variables(),
    "static": entry(beta=0.0, exogenous=None, transition=None),
    "covariates": entry(covariates=["income"]),
    "horizon": entry(horizon=3, beta=1.0, distribution=lambda x: 1 + sum(each(x, "last"))),
    "exit": entry(terminal=lambda i, x, a: a[i] == 0),
}


def problem_of(arguments, values, symmetric=True):
    markets = {"covariates": {"income": [0.5, 1.0, 2.0]}} if "covariates" in arguments else {}
    parameters = [mn.Parameter(name, value, start=0.5) for name, value in values.items()]
    return mn.Problem(mn.Game(**arguments, symmetric=symmetric), parameters, **markets)


def as_first_player(full, space):
    """The unordered state that each state of the full grid is to its first player."""
    indices = {k: grid.searchsorted(full.columns[k]) for k, grid in full.states.items()}
    state = space.number(indices, np.zeros((full.players, full.size), int))[0]
    return state + np.arange(full.size) * len(full.kinds) // full.size * (
        space.size // len(full.kinds)
    )


@pytest.fixture(scope="module", params=GAMES)
def pair(request):
    """The symmetric problem and the full one, each with the same data."""
    problem, full = (problem_of(*GAMES[request.param], flag) for flag in (True, False))
    frame = problem.simulate(300, 3, seed=1).to_frame()
    return problem, problem.read(frame), full, full.read(frame)


def test_multisets_are_ranked_in_any_order():
    rows = multisets.listing(4, 3)
    assert (multisets.rank(rows[:, [2, 0, 1]], 4) == np.arange(20)).all()
    orders = [len(set(itertools.permutations(row))) for row in rows]
    assert np.allclose(np.exp(multisets.log_orderings(rows)), orders)


def test_equilibrium_distribution_and_values_are_the_full_games(pair):
    problem, _, full, _ = pair
    state, theta = as_first_player(full.space, problem.space), problem.vector()
    ccp, wanted = problem.equilibrium(), full.equilibrium()
    assert np.allclose(ccp[0][:, state], wanted[0], rtol=0, atol=1e-10)
    shares = np.bincount(state, full.model.distribution(theta, wanted))
    assert np.allclose(problem.model.distribution(theta, ccp), shares, rtol=0, atol=1e-10)
    values = problem.model.values(theta, ccp)[0, state]
    assert np.allclose(values, full.model.values(theta, wanted)[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("method", "se"), [("mle", "cluster"), ("spectral", "expected")])
def test_estimates_and_variances_are_the_full_games(pair, method, se):
    result, wanted = (mn.estimate(*case, method, se=se, starts=1) for case in (pair[:2], pair[2:]))
    assert result.success
    assert result.observations == wanted.observations == 900
    assert result.loglik == pytest.approx(wanted.loglik, abs=1e-4)
    assert result.theta == pytest.approx(wanted.theta, abs=1e-5)
    assert np.allclose(result.covariance, wanted.covariance, rtol=1e-3, atol=1e-8)


def test_the_program_gives_the_same_maximum(pair):
    result, wanted = (mn.estimate(*pair[:2], m, se=None, starts=1) for m in ("mpec-casadi", "mle"))
    assert result.success
    assert result.theta == pytest.approx(wanted.theta, abs=1e-5)


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("name", ["spillovers", "two own variables", "exit"])
def test_derivatives_match_differences(name, factored, monkeypatch):
    monkeypatch.setattr("mpec_npl.numerics.jacobian.DIRECT_SOLVE", 0)
    if not factored:
        monkeypatch.setattr(law, "FACTOR_ONCE", 0)
        monkeypatch.setattr(law, "FACTOR_FOR_REUSE", 0)
    problem, rng = problem_of(*GAMES[name]), np.random.default_rng(0)
    model, space, theta = problem.model, problem.space, problem.vector()

    def slope(function, step=1e-5):
        return (function(step) - function(-step)) / (2 * step)

    ccp = space.normalise(rng.uniform(1, 3, space.shape))
    jacobian = model.respond(ccp).jacobian(theta)
    x, w = rng.standard_normal((2, 1, space.dimension))
    moved = slope(lambda h: space.pack(model.respond(ccp + h * space.expand(x[0])).ccp(theta)))
    assert np.allclose(jacobian.apply(x)[0], moved, atol=1e-7)
    assert np.vdot(jacobian.apply_transposed(w), x) == pytest.approx(np.vdot(w, moved), abs=1e-6)
    assert np.allclose(jacobian.solve(x - moved), x, atol=1e-6)
    assert np.allclose(jacobian.solve(w - jacobian.apply_transposed(w), True), w, atol=1e-7)

    y, d_theta = model.respond(ccp).unknowns(theta), rng.standard_normal(len(theta))
    point, dy = model.conditions(theta, y), rng.standard_normal(len(y))
    moved = slope(lambda h: model.conditions(theta, y + h * dy).residual)
    assert np.allclose(point.solve(moved[None])[0], dy, atol=1e-6)
    counts = space.available * rng.uniform(size=space.shape)
    multipliers = point.multipliers(counts)
    assert multipliers @ moved == pytest.approx(np.vdot(counts, point.scores(dy[None])), abs=1e-6)

    def lagrangian(h):
        there = model.conditions(theta + h * d_theta, y + h * dy)
        return np.vdot(counts, there.log_ccp) - multipliers @ there.residual

    second = (lagrangian(1e-3) - 2 * lagrangian(0) + lagrangian(-1e-3)) / 1e-6
    curvature = point.curvature(counts, multipliers, d_theta[None], dy[None])
    assert -curvature[0, 0] == pytest.approx(second, rel=1e-4)


def test_the_investment_game_has_its_reference_probabilities():
    problem = mn.load("capital_investment", symmetric=True)
    capitals = np.array([[0] * 6, [9] * 6, [0, 9, 9, 9, 9, 9], [4, 0, 1, 2, 3, 5]]).T
    invests = problem.equilibrium()[0, 1, problem.space.join(np.zeros(4, int), capitals)]
    assert problem.space.size == 20_020
    assert invests == pytest.approx([0.906075, 0.211850, 0.247867, 0.817319], abs=1e-6)


def test_simulated_firms_keep_their_names_and_follow_the_full_games_law():
    problem, full = (problem_of(*GAMES["spillovers"], flag) for flag in (True, False))
    sample = full.read(problem.simulate(20_000, 2, seed=0).to_frame())
    ccp, (before, after) = full.equilibrium(), sample.state.reshape(-1, 2).T
    moves = full.model.moves(before, sample.action[:, ::2])
    assert (moves[np.arange(len(after)), after] > 0).all()
    visits = sample.counts.sum(axis=1, keepdims=True)
    for seen, expected in [
        (np.bincount(before, minlength=54), 20_000 * full.model.distribution(full.vector(), ccp)),
        (np.bincount(after, minlength=54), moves.sum(axis=0)),
        (sample.counts, visits * ccp),
    ]:
        assert (np.abs(seen - expected) <= 4 * np.sqrt(expected) + 1).all()


def test_thirty_firms_are_read_firm_by_firm_and_estimated():
    truth = mn.load("entry_exit", symmetric=True, firms=30)
    frame = truth.simulate(300, 6, seed=0).to_frame()
    problem = mn.load("entry_exit", symmetric=True)
    result = mn.estimate(problem, problem.read(frame.filter(regex="^(?!lagged)")), starts=1)
    assert result.success
    assert (result.observations, result.ccp.shape) == (1500, (1, 2, 300))
    assert all(abs(result.theta[k] - value) < 4 * result.se[k] for k, value in truth.truth.items())


@pytest.mark.parametrize("method", registry.METHODS)
def test_every_estimator_gives_the_full_games_answer_from_the_same_first_stage(method):
    problem, full = (problem_of(*GAMES["entry"], flag) for flag in (True, False))
    frame = problem.simulate(2000, seed=0).to_frame()
    result, wanted = (
        mn.estimate(game, game.read(frame), method, first_stage=game.equilibrium(), starts=1)
        for game in (problem, full)
    )
    assert result.success
    if method in ("gmm", "bbl"):
        # The full game has each player's own instruments and deviations, so these are others.
        for name, se in mn.estimate(full, full.read(frame), starts=1).se.items():
            assert result.theta[name] == pytest.approx(wanted.theta[name], abs=0.2 * se)
        return
    # These two build their mapping from Ψ_P's eigenvalues, of which the full game has more.
    tuned = method in ("rpm", "q-npl")
    assert result.theta == pytest.approx(wanted.theta, abs=5e-3 if tuned else 1e-4)
    assert result.se == pytest.approx(wanted.se, rel=3e-2 if tuned else 1e-3)


def test_diagnosis_and_counterfactual_are_the_full_games():
    def unnumbered(name):
        return re.sub(r"(?<=[a-z])\d+(?=[=)]|$)", "", name)

    problem, full = (problem_of(*GAMES["spillovers"], flag) for flag in (True, False))
    found, wanted = mn.diagnose(problem), mn.diagnose(full)
    assert set(found.outcomes) == set(map(unnumbered, wanted.outcomes))
    for name, value in wanted.outcomes.items():
        assert found.outcomes[unnumbered(name)] == pytest.approx(value)
    for method in ("mle", "npl"):
        assert found.sd[method] == pytest.approx(wanted.sd[method])
    assert all(np.abs(wanted.eigenvalues["psi"] - z).min() < 1e-6 for z in found.eigenvalues["psi"])
    found, wanted = (mn.counterfactual(game, {"cost": 0.8}) for game in (problem, full))
    for name, outcome in wanted.outcomes.items():
        assert found.outcomes[unnumbered(name)]["after"] == pytest.approx(outcome["after"])


def test_weights_on_the_full_grid_are_pooled():
    weights = 1.0 + np.indices([2] * 4)[[0, 2, 3]].sum(axis=0).ravel()
    problem, full = (problem_of(*entry(distribution=weights), flag) for flag in (True, False))
    pooled = np.bincount(as_first_player(full.space, problem.space), weights / weights.sum())
    again = problem_of(*entry(distribution=pooled))
    for game in (problem, again):
        assert np.allclose(game.model.distribution(game.vector(), game.space.uniform()), pooled)


def test_a_permanent_trait_leaves_no_stationary_distribution():
    problem = problem_of(*entry(transition=lambda x, a: {k: x[k] for k in x if k != "size"}))
    with pytest.raises(mn.InputError, match="no unique stationary distribution"):
        problem.simulate(10, seed=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"features": lambda i, x, a: {f"fc{i + 1}": a[i]}}, "the feature fc1 is 1 for player 1"),
        ({"features": lambda i, x, a: {"rn": a[i] * a[(i + 1) % 3]}}, "the feature rn is"),
        ({"features": lambda i, x, a: {"rs": a[i] * (1 + 1e-7 * (i == 2))}}, "for player 3"),
        (
            {"features": None, "payoff": lambda t, i, x, a: a[i] * t["rs" if i else "rn"] ** 2},
            "the payoff is",
        ),
        ({"transition": lambda x, a: {"last1": a[0], "last2": a[1], "last3": 0}}, "last3 moves"),
        (
            {
                "exogenous": None,
                "transition": lambda x, a: dict.fromkeys(x, 1) | {"size": 1 + a[0]},
            },
            "size moves from",
        ),
        ({"available": lambda i, x, a: a[i] <= x["last1"]}, r"available\(i, x, a\) is"),
        ({"terminal": lambda i, x, a: a[i] < i}, r"terminal\(i, x, a\) is"),
        ({"distribution": np.arange(16)}, "distribution changes"),
        ({"distribution": np.arange(12)}, "distribution changes"),
        ({"distribution": lambda x: 1 + x["last2"]}, r"distribution\(x\) is"),
        ({"states": {"k1": [0, 1], "k2": [0, 1], "k3": [0, 2]}}, "k1 and k3 take different"),
        ({"transition": [np.eye(16)] * 8, "exogenous": None}, "transition as a function"),
        ({"horizon": 2, "terminal_value": lambda i, x: 1}, "no terminal_value"),
        ({"players": 1}, "number of players in a symmetric game"),
        ({"players": 40, "states": {f"k{i + 1}": range(9) for i in range(40)}}, "fewer players"),
    ],
)
def test_refusals_name_their_cause(changes, message):
    with pytest.raises(mn.InputError, match=message):
        problem_of(*entry(**changes))


@pytest.mark.parametrize(
    ("symmetric", "message"),
    [(["lats"], "lats1 is no state variable"), ("last", "list the stems"), ([], "not symmetric")],
)
def test_the_stems_are_checked(symmetric, message):
    with pytest.raises(mn.InputError, match=message):
        problem_of(*entry(), symmetric)
