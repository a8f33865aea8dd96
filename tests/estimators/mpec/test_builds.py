"""Each route runs its own IPOPT, whatever else the process has loaded."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec

import casadi
import psutil
import pytest

import mpec_npl as mn
from mpec_npl.estimators.mpec import casadi_route
from mpec_npl.estimators.mpec.apart import Apart
from mpec_npl.estimators.mpec.builds import cyipopt_shares_library_name
from mpec_npl.estimators.mpec.ipopt import Watch

needs_cyipopt = pytest.mark.skipif(not find_spec("cyipopt"), reason="cyipopt is not installed")


@pytest.fixture(scope="module")
def game():
    problem = mn.load("duopoly_entry")
    return problem, problem.simulate(1000, seed=0)


@pytest.fixture
def apart(monkeypatch):
    library = Apart(casadi_route._Casadi())
    monkeypatch.setattr(casadi_route, "casadi_ipopt", lambda: library)


def servers():
    return [p for p in psutil.Process().children() if "serve()" in " ".join(p.cmdline())]


@needs_cyipopt
@pytest.mark.skipif(not cyipopt_shares_library_name(), reason="it needs the official cyipopt")
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the processes' memory maps")
@pytest.mark.parametrize(
    ("first", "routes"),
    [
        ("", ["mpec-cyipopt", "mpec-casadi"]),
        ("", ["mpec-pyomo", "mpec-cyipopt"]),
        ("import cyipopt", ["mpec-casadi", "mpec-cyipopt"]),
    ],
)
def test_two_libraries_of_one_name_never_share_a_process(first, routes):
    script = f"""
{first}
import json, psutil, mpec_npl as mn
problem = mn.load("duopoly_entry")
results = mn.compare(problem, problem.simulate(1000, seed=0), {routes})
assert all(result.status == "converged" for result in results)
me = psutil.Process()
maps = [[m.path for m in p.memory_maps() if "ipopt" in m.path] for p in [me, *me.children()]]
print(json.dumps(maps))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    served = set()
    for paths in json.loads(done.stdout):
        names = {os.path.basename(path).partition(".")[0]: path for path in paths}  # noqa: PTH119
        route = "casadi" if "libcasadi_nlpsol_ipopt" in names else "cyipopt"
        assert ("ipopt_wrapper" in names) == (route == "cyipopt")
        assert names["libipopt"].startswith(casadi.__path__[0]) == (route == "casadi")
        served.add(route)
    assert served == {"casadi", "cyipopt"}


@pytest.mark.parametrize(
    "route", ["mpec-casadi", pytest.param("mpec-cyipopt", marks=needs_cyipopt)]
)
def test_the_version_is_the_one_that_solved_and_a_refusal_has_its_reason(route, game, capfd):
    result = mn.estimate(*game, f"{route}:ipopt.print_level=5")
    with pytest.raises(mn.InputError, match=r"It says: .*not a valid setting for Option: tol"):
        mn.method(f"{route}:ipopt.tol=-1")
    assert f"Ipopt version {result.details['ipopt_version']}," in capfd.readouterr().out


def test_another_process_gives_the_same_fit_and_its_output(game, request, capsys):
    expected = mn.estimate(*game, "mpec-casadi")
    request.getfixturevalue("apart")
    result = mn.estimate(*game, "mpec-casadi:ipopt.print_level=5")
    assert (result.theta, result.details) == (expected.theta, expected.details)
    assert result.trace.tolist() == expected.trace.tolist()
    assert "EXIT: Optimal Solution Found." in capsys.readouterr().out


def test_a_process_that_dies_fails_one_fit_and_is_replaced(game, apart, monkeypatch):
    def kill(*_):
        for process in servers():
            process.kill()
        return True

    with monkeypatch.context() as patch:
        patch.setattr(Watch, "proceed", kill)
        failed = mn.estimate(*game, "mpec-casadi")
    assert failed.status == "error"
    assert "was killed" in failed.message
    assert mn.estimate(*game, "mpec-casadi").status == "converged"
