"""The `ipopt` executable. `python3 tasks.py ipopt` installs one and runs these."""

import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

import mpec_npl as mn

pytestmark = pytest.mark.skipif(not shutil.which("ipopt"), reason="ipopt is not on the PATH")
every_name = pytest.mark.parametrize("solver", ["ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt"])


@pytest.fixture(scope="module")
def game():
    problem = mn.load("entry_exit", firms=2)
    return problem, problem.simulate(2000, seed=1)


@pytest.fixture(autouse=True)
def leaves_no_files(tmp_path, monkeypatch):
    folder = tmp_path / "temporary files"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    yield folder
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    "name",
    ["bus_engine", "duopoly_entry", "price_competition", "static_entry", "stationary_distribution"],
)
def test_it_takes_the_steps_of_casadis_ipopt(name, capfd):
    problem = mn.load(name)
    sample = problem.simulate(2000, seed=0)
    expected, result = mn.compare(problem, sample, ["mpec-casadi", "mpec-pyomo:solver=ipopt"])
    assert (result.status, result.details["solver_status"]) == ("converged", "optimal")
    assert result.theta == pytest.approx(expected.theta, abs=1e-6)
    assert abs(result.iterations - expected.iterations) <= 1
    assert result.details["solver_message"].startswith(f"Ipopt {result.details['ipopt_version']}")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_are_those_of_the_other_routes(game, solver, sense):
    def change(m):
        m.theta["rs"].fix(0.9)
        m.theta["fc1"].setlb(2.5)
        m.cap = pyo.Constraint(expr=100 * m.theta["ec"] <= 50)
        m.objective.deactivate()
        m.best = pyo.Objective(expr=m.loglik if sense == pyo.maximize else -m.loglik, sense=sense)

    expected, found = (
        mn.estimate(*game, mn.method("mpec-pyomo", solver=name, customise=change)).details
        for name in (None, solver)
    )
    assert expected["bound_multipliers"]["fc1"] < -1 < 1 < abs(expected["bound_multipliers"]["rs"])
    assert expected["multipliers"]["cap"][0] > 0.1
    assert found["bound_multipliers"] == pytest.approx(expected["bound_multipliers"], abs=1e-4)
    for block, values in expected["multipliers"].items():
        np.testing.assert_allclose(found["multipliers"][block], values, atol=1e-4)


@every_name
def test_the_iteration_limit_returns_the_last_iterate(game, solver):
    expected = mn.estimate(*game, "mpec-casadi:max_iterations=2")
    result = mn.estimate(*game, f"mpec-pyomo:solver={solver},max_iterations=2")
    assert (result.status, result.iterations) == ("max_iterations", 2)
    assert result.theta == pytest.approx(expected.theta, abs=1e-6)


@every_name
def test_acceptable_is_not_converged_for_a_changed_model(game, solver):
    tight = {"tol": 1e-30, "acceptable_tol": 1e-9, "acceptable_iter": 1}
    method = mn.method("mpec-pyomo", solver=solver, ipopt=tight, customise=lambda m: None)
    result = mn.estimate(*game, method)
    assert result.details["ipopt_status"] == "Solved_To_Acceptable_Level"
    assert result.status == "diverged"


def test_the_time_limit_is_by_the_clock(game):
    endless = (
        "ipopt.tol=1e-300,ipopt.acceptable_iter=0,ipopt.tiny_step_tol=0,max_iterations=9999999"
    )
    endless += ",ipopt.accept_every_trial_step=yes"
    result = mn.estimate(*game, f"mpec-pyomo:solver=ipopt,time_limit=1,{endless}")
    assert result.status == "timeout"
    assert result.details["ipopt_status"] == "Maximum_WallTime_Exceeded"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("tol=-1", "not a valid setting"),
        ("speed=1", "not a valid option"),
        ("max_iter=2.5", "max_iter"),
        ("linear_solver=ma57", "libhsl"),
        ("option_file_name=mine.opt", "Give the options"),
    ],
)
def test_a_bad_option_is_refused_with_the_reason(option, words):
    with pytest.raises(mn.InputError, match=words):
        mn.method(f"mpec-pyomo:solver=ipopt,ipopt.{option}")


def test_print_level_prints(game, capsys):
    mn.estimate(*game, "mpec-pyomo:solver=ipopt,ipopt.print_level=5")
    assert "inf_pr" in capsys.readouterr().out


def test_it_ends_with_a_program_that_is_killed(leaves_no_files):
    script = """
import mpec_npl as mn
problem = mn.load("duopoly_entry")
endless = {"tol": 1e-300, "acceptable_iter": 0, "tiny_step_tol": 0, "max_iter": 10**9}
endless |= {"accept_every_trial_step": True}
method = mn.method("mpec-pyomo", solver="ipopt", ipopt=endless)
method.prepare(problem.model)
print(flush=True)
mn.estimate(problem, problem.simulate(500, seed=0), method)
"""

    def wait_for(condition):
        deadline = time.monotonic() + 30
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return found

    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as program:
        try:
            program.stdout.readline()
            children = psutil.Process(program.pid).children
            (ipopt,) = wait_for(lambda: [p for p in children() if p.name() == "ipopt"])
        finally:
            program.kill()
    wait_for(lambda: not os.listdir(leaves_no_files))  # noqa: PTH208
    wait_for(lambda: not ipopt.is_running() or ipopt.status() == psutil.STATUS_ZOMBIE)
