"""What every route to IPOPT must do."""

import json
import signal
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import mpec_npl as mn
from experiments.plain_mpec import plain_mpec
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.mpec import base
from mpec_npl.estimators.mpec.ipopt import Watch
from mpec_npl.estimators.task import make_task
from mpec_npl.numerics.resources import time_limit

ROUTES = ["mpec-casadi", "mpec-cyipopt", "mpec-pyomo"]
ROUTES = [route for route in ROUTES if route != "mpec-cyipopt" or find_spec("cyipopt")]
every_route = pytest.mark.parametrize("route", ROUTES)


@pytest.fixture(scope="module")
def game():
    problem = mn.load("three_firm_entry", rn=4)
    return problem, problem.simulate(2000, seed=1)


def vector(result):
    assert result.status == "converged", result.message
    return np.array(list(result.theta.values()))


@every_route
def test_wholesale_clubs_give_the_published_estimates(route, clubs):
    result = mn.estimate(*clubs, route)
    published = [0.13642, 0.12988, 0.19711, 0.10559, 0.13675, 8.85550]
    assert vector(result) == pytest.approx(published, abs=1e-4)
    assert result.loglik == pytest.approx(-1639.1302, abs=1e-4)


@every_route
def test_bus_group_4_gives_rusts_estimates(route, bus):
    result = mn.estimate(*bus, route)
    assert vector(result) == pytest.approx([10.0750, 2.2930], abs=1e-3)
    assert result.loglik == pytest.approx(-163.584, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("three_firm_entry", {"rn": 2}),
        ("bus_engine", {"states": 175}),
        ("duopoly_entry", {"equilibrium": 2}),
        ("unstable_static_game", {}),
        ("static_entry", {"grid": 3}),
        ("stationary_distribution", {}),
        ("price_competition", {}),
        ("irreversible_investment", {}),
    ],
)
def test_routes_agree_with_mle_and_recover_the_truth(name, arguments, capfd):
    problem = mn.load(name, **arguments)
    sample = problem.simulate(20_000, seed=0)
    reference = mn.estimate(problem, sample, "mle")
    for route in ROUTES:
        theta = vector(mn.estimate(problem, sample, route))
        assert theta == pytest.approx(vector(reference), abs=1e-5)
        assert (abs(theta - problem.vector()) < 4 * np.array([*reference.se.values()])).all()
    assert capfd.readouterr() == ("", "")


def test_five_firms_agree_with_mle():
    problem = mn.load("five_firm_entry", rn=4)
    sample = problem.simulate(1600, seed=0)
    reference = vector(mn.estimate(problem, sample, "mle", se=None))
    for route in ROUTES:
        theta = vector(mn.estimate(problem, sample, route, se=None))
        assert theta == pytest.approx(reference, abs=1e-5)


def test_the_textbook_program_has_the_same_solution():
    problem = mn.load("five_firm_entry", firms=3, rn=2)
    sample = problem.simulate(1600, seed=0)
    theta, _ = plain_mpec(problem)(sample)
    assert theta == pytest.approx(vector(mn.estimate(problem, sample, "mpec-casadi")), abs=1e-6)


@every_route
@pytest.mark.parametrize(("side", "bound"), [("upper", 3.5), ("lower", 4.5)])
def test_a_bounds_multiplier_is_the_slope_of_the_profile_likelihood(route, side, bound, game):
    problem, sample = game
    start = {"start": bound, "value": bound, side: bound}
    result = mn.estimate(problem.update("rn", **start), sample, route)
    assert vector(result)[1] == pytest.approx(bound, abs=1e-9)
    assert result.on_bound == ("rn",)
    up, down = (mn.estimate(problem.fix(rn=bound + h), sample, route) for h in (1e-3, -1e-3))
    slope = (up.loglik - down.loglik) / 2e-3
    assert result.details["bound_multipliers"] == pytest.approx({"rs": 0, "rn": slope}, rel=1e-4)


@every_route
def test_a_constraints_multiplier_is_the_slope_of_the_likelihood(route, game):
    """A firm's fixed cost is minus the right-hand side of all its best responses."""
    problem, sample = game
    details = mn.estimate(problem, sample, route).details
    cost = problem.parameters["fc2"].value
    up, down = (mn.estimate(problem.fix(fc2=cost + h), sample, "mle") for h in (1e-4, -1e-4))
    total = np.sum(details["multipliers"]["best_response"][1])
    assert total == pytest.approx(-(up.loglik - down.loglik) / 2e-4, rel=1e-4)


def test_details_agree_across_routes_and_are_strict_json(game):
    first, *others = (mn.estimate(*game, route).details for route in ROUTES)
    assert first["ipopt_status"] == "Solve_Succeeded"
    assert (first["variables"], first["constraints"]) == (2 + 3 * 72, 3 * 72)
    assert np.shape(first["multipliers"]["bellman"]) == (3, 24)
    for details in others:
        json.dumps(details, allow_nan=False)
        for key in first.keys() - {"multipliers", "ipopt_version"}:
            assert details[key] == first[key]
        for block, values in first["multipliers"].items():
            np.testing.assert_allclose(details["multipliers"][block], values, atol=1e-5)


@every_route
def test_the_iteration_limit_holds_and_the_trace_follows_theta(route, game):
    result = mn.estimate(*game, f"{route}:max_iterations=2")
    assert (result.status, result.iterations) == ("max_iterations", 2)
    assert result.trace.shape == (2, 2)
    assert result.trace[-1].tolist() == list(result.theta.values())


@every_route
def test_one_solver_serves_every_sample_and_time_limit(route, game, monkeypatch):
    problem, estimator = game[0], mn.method(route)
    estimator.prepare(problem.model)
    monkeypatch.setattr(type(estimator), "_nlp", None)
    for seed, limit, status in [(2, 1e-9, "timeout"), (3, 1e3, "converged")]:
        sample = problem.simulate(500, seed=seed)
        task = make_task(problem, sample, FirstStage(problem.model, sample.counts, "logit").ccp)
        start = base.starting_point(task)
        with time_limit(limit), monkeypatch.context() as patch:
            patch.setattr(base, "starting_point", lambda _, start=start: start)
            assert estimator.solve(task).status == status


@every_route
def test_a_solve_that_wanders_off_gets_a_second_start(route):
    # From the two-step estimate, IPOPT ends on another branch here, with a loglik lower by 42.
    sample = mn.Study.load("ks2012").sample({"rn": 4, "markets": 500}, 481)
    result, reference = mn.compare(mn.load("three_firm_entry", rn=4), sample, [route, "mle"])
    assert list(result.details["ascents"]) == ["two-step", "npl-steps"]
    assert result.theta == pytest.approx(reference.theta, abs=1e-5)


@every_route
def test_acceptable_is_converged_only_if_the_equations_hold(route, game):
    loose = {"acceptable_tol": 10.0, "acceptable_constr_viol_tol": 10.0, "acceptable_iter": 1}
    early = mn.estimate(*game, mn.method(route, ipopt=loose))
    tight = {"tol": 1e-30, "acceptable_tol": 1e-10, "acceptable_iter": 1}
    late = mn.estimate(*game, mn.method(route, ipopt=tight))
    assert early.details["ipopt_status"] == "Solved_To_Acceptable_Level"
    assert late.details["ipopt_status"] == "Solved_To_Acceptable_Level"
    assert (early.status, late.status) == ("infeasible", "converged")


@every_route
def test_options_reach_ipopt(route, game):
    options = "ipopt.mu_strategy=adaptive,ipopt.max_iter=1e0,ipopt.mu_init=1,ipopt.sb=true"
    assert mn.estimate(*game, f"{route}:{options}").iterations == 1


@every_route
@pytest.mark.parametrize(
    "option",
    [
        "speed=1",
        "tol=tight",
        "tol=-1",
        "tol=nan",
        "tol=1,2",
        "max_iter=2.5",
        "mu_strategy=3",
        "mu_strategy=quick",
        "linear_solver=ma57",
    ],
)
def test_a_bad_option_is_refused_in_silence(route, option, capfd):
    with pytest.raises(mn.InputError, match=option.partition("=")[0]):
        mn.method(f"{route}:ipopt.{option}")
    assert capfd.readouterr() == ("", "")


def test_a_fresh_process_prints_nothing_and_ignores_an_option_file(tmp_path):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    script = f"""
import mpec_npl as mn
problem = mn.load("unstable_static_game")
for route in {ROUTES}:
    assert mn.estimate(problem, problem.simulate(500, seed=0), route).status == "converged"
    try:
        mn.method(route + ":ipopt.speed=1")
    except mn.InputError:
        pass
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@every_route
def test_ctrl_c_inside_ipopt_propagates(route, game, monkeypatch, capfd):
    proceed, seen = Watch.proceed, []

    def interrupt(self, iteration, x):
        seen.append(iteration)
        if iteration == 1:
            signal.raise_signal(signal.SIGINT)
        return proceed(self, iteration, x)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(Watch, "proceed", interrupt)
            with pytest.raises(KeyboardInterrupt):
                mn.estimate(*game, route)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert seen == [0, 1]
    assert capfd.readouterr() == ("", "")
    assert mn.estimate(*game, route).status == "converged"


def test_ten_firms_are_refused_before_anything_is_built():
    model = mn.load("five_firm_entry", firms=10).model
    assert all(mn.method(route).memory(model) > 2e11 for route in ROUTES)
    assert "program" not in vars(model)


def test_without_cyipopt_the_message_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    problem = mn.load("static_entry")
    with pytest.raises(mn.InputError, match="conda-forge cyipopt"):
        mn.estimate(problem, problem.simulate(100, seed=0), "mpec-cyipopt")
