"""Set up a private environment in .venv, and do one thing in it. It needs only Python 3.11.

python tasks.py demo     a small head-to-head study, with its report
python tasks.py test     the tests; further arguments go to pytest
python tasks.py lint     ruff, mypy and the order of imports
python tasks.py docs     build the manual into build/site, running its tutorials
python tasks.py wheel    build the wheel, and try it in a fresh environment with no extras
python tasks.py ipopt    the MPEC tests on conda-forge's ipopt and cyipopt; it needs micromamba
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PARALLEL = "-n", "auto", "--maxprocesses=4"

# Run from outside the checkout, by the Python in which the wheel alone is installed.
TRY_EVERYTHING = """
import dataclasses, pathlib
import mpec_npl as mn
from mpec_npl.loading import formulations
from mpec_npl.study.design.specification import studies

assert "site-packages" in mn.__file__ and pathlib.Path(mn.__file__).with_name("py.typed").exists()
assert len(formulations()) == {formulations} and len(studies()) == {studies}
small = dict(
    capital_investment=dict(firms=2), burger_chains=dict(stores=4, kinds=20),
    finite_buses=dict(points=6),
)
for name in formulations():
    problem = mn.load(name, **small.get(name, dict()))
    assert mn.estimate(problem, problem.simulate(1000, 3, seed=1)).success, name
problem = mn.load("duopoly_entry")
assert mn.estimate(problem, problem.simulate(1000, seed=1), "mpec-pyomo").success
for name in studies():
    mn.Study.load(name).sample(0, 1)
"""


def call(*command, cwd=ROOT, **variables):
    """Run a command, and stop with its status if it fails."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    env = os.environ | threads | variables
    status = subprocess.call([str(word) for word in command], cwd=cwd, env=env)
    if status:
        sys.exit(status)


def environment(folder):
    """The folder of a virtual environment's programs. The environment is made if need be."""
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    if not any(programs.glob("pip*")):
        try:
            venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("This Python cannot make environments. On Debian, install python3-venv.")
    return programs


def installed(extras=""):
    """The programs of .venv, with the project installed as pyproject.toml now describes it."""
    programs = environment(ROOT / ".venv")
    install(ROOT / ".venv", programs / "python", extras)
    return programs


def install(folder, python, extras="", others=()):
    """Install the project in an environment, unless pyproject.toml is as it was last time."""
    stamp = folder / f"installed{extras}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"Installing into {folder.relative_to(ROOT)} ...", flush=True)
        call(python, "-m", "pip", "install", "--quiet", "--editable", f".{extras}", *others)
        stamp.write_text(digest)


def demo(*arguments):
    call(installed() / "mpec-npl", "run", "demo", *arguments)


def test(*arguments):
    call(installed("[dev]") / "python", "-m", "pytest", *PARALLEL, *arguments)


def lint():
    programs = installed("[dev]")
    call(programs / "ruff", "check")
    call(programs / "ruff", "format", "--check")
    call(programs / "lint-imports")
    call(programs / "mypy", "--strict")


def docs(*arguments):
    programs, site = installed("[docs]"), ROOT / "build" / "site"
    shutil.rmtree(site, ignore_errors=True)
    strict = "--fail-on-warning", "--fresh-env", "--doctree-dir", ROOT / "build" / "doctrees"
    path = os.pathsep.join([str(programs), os.environ.get("PATH", "")])  # tutorials run mpec-npl
    call(programs / "sphinx-build", "--quiet", *strict, "docs", site, *arguments, PATH=path)
    print(f"Wrote the manual: {site / 'index.html'}")


def wheel():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call(installed("[dev]") / "python", "-m", "build", "--outdir", folder, ROOT)
        programs = environment(folder / "environment")
        call(
            programs / "python",
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-compile",
            *folder.glob("*.whl"),
        )
        script = TRY_EVERYTHING.format(
            formulations=len(list(ROOT.glob("formulations/*.py"))),
            studies=len(list(ROOT.glob("experiments/studies/*.toml"))),
        )
        call(programs / "python", "-c", script, cwd=folder)
        call(programs / "mpec-npl", "run", "demo", "--replications", 2, cwd=folder)


def ipopt(*arguments):
    folder = ROOT / "build" / "ipopt"
    python = folder / ("python.exe" if os.name == "nt" else "bin/python")
    if not (micromamba := shutil.which("micromamba")):
        print("Skipped: these tests need micromamba on the PATH, to install ipopt and cyipopt.")
        return
    if not python.exists():
        packages = "python=3.12", "pip", "ipopt", "cyipopt"
        channel = "--override-channels", "--channel", "conda-forge"
        call(micromamba, "create", "--yes", "--quiet", "--prefix", folder, *channel, *packages)
    # Not [dev], whose cyipopt-wheels would overwrite cyipopt. CasADi 3.7 holds an older IPOPT than
    # conda-forge's, so a route that ran the wrong one would show.
    install(folder, python, others=["casadi==3.7.*", "hypothesis", "pytest", "pytest-xdist"])
    programs = folder / ("Library/bin" if os.name == "nt" else "bin")
    path = os.pathsep.join([str(programs), os.environ.get("PATH", "")])
    call(programs / "ipopt", "--version")  # or the tests of the executable would only skip
    call(python, "-c", "import cyipopt", PATH=path)
    call(python, "-m", "pytest", *PARALLEL, "tests/estimators/mpec", *arguments, PATH=path)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before anything checks that
        sys.exit("mpec-npl needs Python 3.11 or newer.")
    tasks = {task.__name__: task for task in (demo, test, lint, docs, wheel, ipopt)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
