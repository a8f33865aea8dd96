import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import mpec_npl as mn
from mpec_npl.loading import formulations

# Arguments, markets and periods of a large sample.
DESIGNS = {
    "capital_investment": ({"firms": 2}, 400_000, 1),
    "burger_chains": ({"stores": 3, "kinds": 10}, 100_000, 1),
    "bus_engine": ({"states": 175, "beta": 0.975}, 1000, 120),
    "duopoly_entry": ({}, 100_000, 1),
    "entry_exit": ({"firms": 4}, 100_000, 1),
    "finite_buses": ({"horizon": 6, "points": 6}, 20_000, 6),
    "five_firm_entry": ({}, 100_000, 1),
    "irreversible_investment": ({}, 100_000, 1),
    "permanent_exit": ({"firms": 2}, 100_000, 1),
    "price_competition": ({}, 100_000, 1),
    "quality_ladder": ({}, 20_000, 5),
    "static_entry": ({"grid": 4}, 100_000, 1),
    "stationary_distribution": ({}, 100_000, 1),
    "three_firm_entry": ({"rn": 4}, 100_000, 1),
    "unstable_static_game": ({"per_firm": True}, 100_000, 1),
}


def test_every_formulation_has_a_design():
    assert set(DESIGNS) == set(formulations())


@pytest.fixture(scope="module", params=DESIGNS)
def design(request):
    arguments, markets, periods = DESIGNS[request.param]
    problem = mn.load(request.param, **arguments)
    return problem, problem.simulate(markets, periods, seed=1)


@pytest.mark.parametrize("method", ["mle", "spectral", "mpec-casadi"])
def test_a_large_sample_gives_the_truth(design, method):
    problem, sample = design
    result = mn.estimate(problem, sample, method)
    assert result.status == "converged"
    for name, value in problem.truth.items():
        assert abs(result.theta[name] - value) < 4 * result.se[name]
        assert result.se[name] < 0.05 * max(abs(value), 0.5)


def test_a_simulated_table_reads_back(design, tmp_path):
    problem, _ = design
    sample = problem.simulate(300, 4, seed=2)
    sample.to_frame().to_csv(tmp_path / "sample.csv", index=False)
    assert np.array_equal(problem.read(tmp_path / "sample.csv").counts, sample.counts)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("entry_exit", {"firms": 40}, "firms must be a whole number from 1 to 13"),
        ("entry_exit", {"firms": 2.5}, "firms must be a whole number"),
        ("five_firm_entry", {"firms": 40}, "firms must be a whole number from 1 to 13"),
        ("entry_exit", {"firms": 2, "fc": [1, 2, 3]}, "one fixed cost for each of the 2 firms"),
        ("entry_exit", {"transition": [[1, 1], [0, 0]]}, "Row 2 of the transition matrix is all"),
        ("entry_exit", {"transition": np.eye(2), "sizes": [1, 2, 3]}, "must be 3 by 3"),
        ("entry_exit", {"sizes": [0, 1], "log_size": True}, "log_size needs positive sizes"),
        ("entry_exit", {"beta": 1}, "beta must be at least 0 and below 1"),
        ("three_firm_entry", {"beta": 1.5}, "beta must be at least 0 and below 1"),
        ("duopoly_entry", {"beta": -0.1}, "beta must be at least 0 and below 1"),
        ("bus_engine", {"beta": 1.0}, "beta must be at least 0 and below 1"),
        ("bus_engine", {"cost": "cubic"}, "cost must be one of"),
        ("bus_engine", {"cost": [1, 2]}, "cost must be one of"),
        ("bus_engine", {"states": 10**9}, "number of states must be between"),
        ("bus_engine", {"increments": [0.5, 0.4]}, "they sum to 0.9"),
        ("duopoly_entry", {"equilibrium": 4}, "equilibrium must be 1, 2 or 3"),
        ("static_entry", {"grid": 0}, "grid must be a whole number"),
        ("irreversible_investment", {"delta": 1}, "strictly between 0 and 1"),
        ("stationary_distribution", {"classes": 2}, "classes must be a whole number"),
        ("unstable_static_game", {"theta": 1}, "theta must lie between -10 and -1"),
        ("price_competition", {"mu": 0}, "mu must be positive"),
    ],
)
def test_bad_arguments_are_refused(name, arguments, message):
    with pytest.raises(mn.InputError, match=re.escape(message)):
        mn.load(name, **arguments)


# Rust's Table IX: groups, rc, theta11, the log-likelihood of choices, and with transitions.
RUST = [
    ([4], 10.0750, 2.2930, -163.584, -3304.155),
    ([1, 2, 3, 4], 9.7558, 2.6275, -300.250, -6055.250),
]


@pytest.mark.parametrize("method", ["npl", "nfxp", "mle"])
@pytest.mark.parametrize(("groups", "rc", "theta11", "choices", "total"), RUST)
def test_rusts_estimates(shared_data, method, groups, rc, theta11, choices, total):
    table = pd.read_csv(shared_data / "bus_engines" / "buses_90_states.csv")
    problem = mn.load("bus_engine")
    sample = problem.read(table[table["group"].isin(groups)])
    result = mn.estimate(problem, sample, method)
    assert result.status == "converged"
    assert result.theta == pytest.approx({"rc": rc, "theta11": theta11}, abs=1e-3)
    assert result.loglik == pytest.approx(choices, abs=1e-3)
    steps = sample.to_frame()["increment"].to_numpy(int)
    moves = problem.given(sample).model.moves(np.array([0]), np.array([[0]])).toarray()[0]
    assert result.loglik + np.log(moves[steps]).sum() == pytest.approx(total, abs=2e-3)


def bus_replacement(result, costs, chances, beta=0.9999):
    """Rust's equation for the expected values, by a general root finder."""
    size = len(costs)
    ahead = np.minimum(np.arange(size)[:, None] + np.arange(len(chances)), size - 1)

    def values(ev):
        return beta * (ev - ev[0]) - costs, -result.theta["rc"]

    ev = optimize.root(lambda ev: np.logaddexp(*values(ev))[ahead] @ chances - ev, costs, tol=1e-13)
    keep, replace = values(ev.x)
    return special.expit(replace - keep)


@pytest.mark.parametrize("cost", ["linear", "sqrt", "quadratic"])
def test_the_bus_with_175_states(shared_data, cost):
    table = pd.read_csv(shared_data / "bus_engines" / "buses_175_states.csv")
    problem = mn.load("bus_engine", states=175, cost=cost)
    mle, npl = mn.compare(problem, problem.read(table), ["mle", "npl"])
    assert mle.status == npl.status == "converged"
    assert npl.theta == pytest.approx(mle.theta, abs=1e-4)
    x, slope = np.arange(175), mle.theta["theta11"]
    costs = 0.01 * slope * np.sqrt(x) if cost == "sqrt" else 0.001 * slope * x
    costs += 1e-5 * mle.theta.get("theta12", 0) * x**2
    chances = np.bincount(table["increment"]) / len(table)
    assert mle.ccp[0, 1] == pytest.approx(bus_replacement(mle, costs, chances), rel=1e-5)


def test_simulated_buses_move_by_their_increments():
    frame = mn.load("bus_engine", states=175).simulate(200, 100, seed=0).to_frame()
    before = frame.groupby("bus").shift().dropna()
    now = frame.loc[before.index]
    assert (now["state"] == before["state"] * (1 - before["replace"]) + now["increment"]).all()
    shares = np.bincount(frame["increment"], minlength=5) / len(frame)
    assert shares == pytest.approx([0.0937, 0.4475, 0.4459, 0.0127, 0.0002], abs=0.015)


@pytest.mark.parametrize("name", ["bus_engine", "irreversible_investment"])
def test_a_single_agents_mapping_is_flat_at_its_fixed_point(name):
    problem = mn.load(name)
    jacobian = problem.model.respond(problem.equilibrium()).jacobian(problem.vector())
    assert np.abs(jacobian.apply(np.eye(problem.space.dimension))).max() < 1e-8


def test_investment_solves_the_equation_for_marginal_values():
    """Iterate on m = E[F_k + δ·median(c, β·m(δk), resale·c)], by quadrature over c."""
    problem = mn.load("irreversible_investment")
    scale, elasticity, resale, sigma = problem.truth.values()
    beta, delta, grids = 0.95, 0.75, problem.space.states
    moves = np.array([[0.8, 0.2, 0.0], [0.1, 0.8, 0.1], [0.0, 0.2, 0.8]])
    capital = delta ** -grids["capital"][:, None].astype(float)
    product = scale * grids["productivity"] * capital ** (elasticity - 1)
    price = np.exp(sigma * special.ndtri((np.arange(20_000) + 0.5) / 20_000))
    value = product
    for _ in range(40):
        kept = beta * np.vstack([value[:1], value[:-1]])[..., None]
        value = (product + delta * np.clip(kept, resale * price, price).mean(axis=-1)) @ moves.T
    sell, _, buy = problem.equilibrium()[0]
    assert buy == pytest.approx((price < kept).mean(axis=-1).ravel(), abs=2e-4)
    assert sell == pytest.approx((resale * price > kept).mean(axis=-1).ravel(), abs=2e-4)


def test_prices_maximise_expected_profit():
    problem = mn.load("price_competition")
    alpha, taste, gamma0, gamma1 = problem.truth.values()
    ccp, prices, x = problem.equilibrium(), problem.space.actions, problem.space.columns
    shocks = 0.4 * special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    assert ccp.min() > 0.04
    for i, s in np.ndindex(2, 9):
        quality = x[f"quality{i + 1}"][s], x[f"quality{2 - i}"][s]
        own, rival = (np.exp(taste * q - alpha * prices) for q in quality)
        demand = [a / (1 + a + rival) @ ccp[1 - i, :, s] for a in own]
        cost = np.exp(gamma0 + gamma1 * quality[0] + shocks)
        best = ((prices - cost[:, None]) * demand).argmax(axis=1)
        assert np.bincount(best) / len(best) == pytest.approx(ccp[i, :, s], abs=1e-4)


def test_the_stationary_distribution_is_in_detailed_balance():
    shares = mn.load("stationary_distribution").equilibrium().ravel()
    grows = special.expit(1 - 0.5 * np.arange(5)) / 2
    assert shares[:-1] * grows == pytest.approx(shares[1:] / 4)


def test_npl_converges_to_the_wrong_value_in_the_unstable_static_game():
    problem = mn.load("unstable_static_game")
    assert problem.equilibrium()[:, 1, 0] == pytest.approx(1 / 3)
    sample = problem.simulate(5000, seed=1)
    alone, searched = (mn.estimate(problem, sample, "npl", starts=n) for n in (1, "auto"))
    assert alone.theta["theta"] == pytest.approx(-1, abs=0.05)
    # The MLE is an unstable fixed point of NPL, which only a start exactly there can show.
    assert searched.loglik > alone.loglik
    assert any("From the first stage alone" in line for line in searched.warnings)
    # The MLE makes P = 1 / (1 − θ) the pooled frequency.
    pooled = sample.counts[:, 1].sum() / sample.counts.sum()
    assert mn.estimate(problem, sample, "mle").theta["theta"] == pytest.approx(1 - 1 / pooled)


def test_a_grid_of_static_markets_plays_the_chosen_equilibria():
    low, middle, high = (
        mn.load("static_entry", grid=4, equilibrium=k).equilibrium()[:, 1] for k in (1, 2, 3)
    )
    assert (np.diff([low[0], middle[0], high[0]], axis=0) > -1e-9).all()
    assert (middle[0] - low[0] > 0.1).any()
    assert low[0].reshape(4, 4) == pytest.approx(high[1].reshape(4, 4).T)


COUNTS = np.array([[8, 2, 0], [1, 6, 3], [0, 4, 6]])


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("8 2 0\n1 6 3\n0 4 6\n", [1, 2, 3]),
        (",2,6,10\n2,8,2,0\n6,1,6,3\n10,0,4,6\n", [2, 6, 10]),
        (",0,1,2\n0,8,2,0\n1,1,6,3\n2,0,4,6\n", [0, 1, 2]),
    ],
)
def test_entry_with_a_transition_file_round_trips(tmp_path, text, sizes):
    (tmp_path / "moves.csv").write_text(text)
    problem = mn.load("entry_exit", firms=2, rs=0.3, transition=tmp_path / "moves.csv")
    assert problem.space.states["size"].tolist() == sizes
    sample = problem.simulate(1500, seed=0)
    sample.to_frame().to_csv(tmp_path / "sample.csv", index=False)
    fresh = mn.load("entry_exit", transition=tmp_path / "moves.csv")
    again = mn.estimate(fresh, fresh.read(tmp_path / "sample.csv"), "npl")
    assert again.theta == pytest.approx(mn.estimate(problem, sample, "npl").theta, abs=1e-9)


@pytest.mark.parametrize("index", [None, [0, 1, 2]])
def test_a_tables_default_index_is_not_the_size_grid(index):
    truth = mn.load("entry_exit", firms=2, sizes=[100, 110, 127], rs=0.02, transition=COUNTS)
    sample = truth.simulate(1500, seed=0)
    problem = mn.load("entry_exit", transition=pd.DataFrame(COUNTS, index=index))
    read = problem.read(sample.to_frame().astype({"size": np.int8}))
    assert read.space.states["size"].tolist() == [100, 110, 127]
    expected = mn.estimate(truth, sample, "pml").theta
    assert mn.estimate(problem, read, "pml").theta == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("firms", [1, 4])
def test_entry_reads_its_firms_and_transitions_from_a_panel(firms):
    truth = mn.load("entry_exit", firms=firms, transition=COUNTS)
    problem = mn.load("entry_exit")
    result = mn.estimate(problem, problem.read(truth.simulate(2000, 10, seed=0).to_frame()), "npl")
    assert result.unidentified == (("rn",) if firms == 1 else ())
    for name in result.theta.keys() - result.unidentified:
        assert abs(result.theta[name] - truth.truth[name]) < 4 * result.se[name]
