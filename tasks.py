"""Set up a private environment in .venv, and do one thing in it. It needs only Python 3.11.

python tasks.py demo     a small head-to-head study, with its report
python tasks.py test     the tests; further arguments go to pytest
python tasks.py lint     ruff, mypy and the order of imports
python tasks.py wheel    build the wheel, and try it in a fresh environment with no extras
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent

# Run from outside the checkout, by the Python in which the wheel alone is installed.
TRY_EVERYTHING = """
import dataclasses, pathlib
import mpec_npl as mn
from mpec_npl.loading import formulations
from mpec_npl.study.specification import studies

assert "site-packages" in mn.__file__ and pathlib.Path(mn.__file__).with_name("py.typed").exists()
assert len(formulations()) == {formulations} and len(studies()) == {studies}
for name in formulations():
    problem = mn.load(name)
    assert mn.estimate(problem, problem.simulate(2000, seed=1)).success, name
problem = mn.load("duopoly_entry")
assert mn.estimate(problem, problem.simulate(1000, seed=1), "mpec-pyomo").success
for name in studies():
    mn.Study.load(name).sample(0, 1)
"""


def call(*command, cwd=ROOT):
    """Run a command, and stop with its status if it fails."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    status = subprocess.call([str(word) for word in command], cwd=cwd, env=os.environ | threads)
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
    stamp = ROOT / ".venv" / f"installed{extras}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        print("Installing into .venv ...", flush=True)
        call(programs / "python", "-m", "pip", "install", "--quiet", "--editable", f".{extras}")
        stamp.write_text(digest)
    return programs


def demo(*arguments):
    call(installed() / "mpec-npl", "run", "demo", *arguments)


def test(*arguments):
    call(
        installed("[dev]") / "python", "-m", "pytest", "-n", "auto", "--maxprocesses=4", *arguments
    )


def lint():
    programs = installed("[dev]")
    call(programs / "ruff", "check")
    call(programs / "ruff", "format", "--check")
    call(programs / "lint-imports")
    call(programs / "mypy", "--strict")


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


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before anything checks that
        sys.exit("mpec-npl needs Python 3.11 or newer.")
    tasks = {task.__name__: task for task in (demo, test, lint, wheel)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
