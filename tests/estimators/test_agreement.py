"""Methods that define the same estimator find the same one, and the published one."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn

MPEC = ["mpec-casadi", "mpec-pyomo", *["mpec-cyipopt"] * bool(find_spec("cyipopt"))]
LIKELIHOOD = ["mle", "nfxp", "epl", *MPEC]
ROADS = ["spectral", "npl-lambda", "anderson", "newton-npl", "broyden-npl", "npl"]


def vector(result):
    return np.array(list(result.theta.values()))


def check_agreement(problem, sample):
    results = mn.compare(problem, sample, [*LIKELIHOOD, *ROADS, "q-npl"], se=None)
    for method in LIKELIHOOD:
        assert results[method].status == "converged", method
        assert vector(results[method]) == pytest.approx(vector(results["mle"]), abs=1e-5), method
    for method in ROADS:
        if method != "npl" or results[method].success:
            assert results[method].status == "converged", method
            assert vector(results[method]) == pytest.approx(vector(results["spectral"]), abs=1e-6)
    assert max(r.loglik for r in results if r.success) <= results["mle"].loglik + 1e-6
    return results


@pytest.mark.parametrize("rn", [2, 4])
@pytest.mark.parametrize(
    ("name", "markets"), [("three_firm_entry", 8000), ("five_firm_entry", 5000)]
)
def test_entry_games(name, markets, rn):
    problem = mn.load(name, rn=rn)
    results = check_agreement(problem, problem.simulate(markets, seed=1))
    assert results["mpec-casadi"].loglik > results["spectral"].loglik
    if rn == 4:
        assert results["npl"].status in ("cycling", "max_iterations")
        assert "did not converge" in str(results["npl"])


def test_wholesale_clubs(clubs):
    results = check_agreement(*clubs)
    npl = [0.13461, 0.12860, 0.19670, 0.10550, 0.13852, 8.86158]
    mle = [0.13642, 0.12988, 0.19711, 0.10559, 0.13675, 8.85550]
    assert [*vector(results["npl"]), results["npl"].loglik] == pytest.approx(
        [*npl, -1639.1518], abs=1e-4
    )
    assert [*vector(results["mle"]), results["mle"].loglik] == pytest.approx(
        [*mle, -1639.1302], abs=1e-4
    )


@pytest.mark.parametrize(
    ("groups", "published"),
    [([4], [10.0750, 2.2930, -163.584]), ([1, 2, 3, 4], [9.7558, 2.6275, -300.250])],
)
def test_rusts_table(shared_data, groups, published):
    table = pd.read_csv(shared_data / "bus_engines" / "buses_90_states.csv")
    problem = mn.load("bus_engine")
    sample = problem.read(table[table["group"].isin(groups)])
    for result in mn.compare(problem, sample, ["npl", *LIKELIHOOD]):
        assert result.status == "converged"
        assert [*vector(result), result.loglik] == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments", "key", "wrong"),
    [
        ("duopoly_entry", {"equilibrium": 2}, "competition", -1.73),
        ("unstable_static_game", {}, "theta", -1.0),
    ],
)
def test_npl_converges_to_a_wrong_value_where_others_do_not(name, arguments, key, wrong):
    problem = mn.load(name, **arguments)
    sample = problem.simulate(100_000, seed=1)
    npl = mn.estimate(problem, sample, "npl", starts=1)
    assert npl.status == "converged"
    assert npl.theta[key] == pytest.approx(wrong, abs=0.05)
    for result in mn.compare(problem, sample, ["mle", "mpec-casadi", "newton-npl"], starts=5):
        assert abs(result.theta[key] - problem.truth[key]) < 4 * result.se[key] < 0.2
        assert result.loglik > npl.loglik + 10


@pytest.mark.parametrize("method", ["nfxp", "afxp"])
def test_one_start_follows_the_branch_that_was_played_where_the_two_step_estimate_lacks_it(method):
    problem = mn.load("duopoly_entry", equilibrium=1)
    for seed in range(15):
        sample = problem.simulate(2000, seed=seed)
        found, mle = mn.compare(problem, sample, [method, "mle"], starts=1, se=None)
        assert found.theta == pytest.approx(mle.theta, abs=1e-6)
