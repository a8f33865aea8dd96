"""A row stays only if it is the method's own, and of this library."""

import dataclasses
import errno
import os
import shutil
import sys
from pathlib import Path

import pytest

import mpec_npl as mn
from mpec_npl.errors import import_extra
from mpec_npl.study.execution.supervisor import Job, Setup, Supervisor
from mpec_npl.study.store.reader import read_fits
from mpec_npl.study.store.writer import MARKER, writing

RELEASE = Path(__file__).parents[2] / "releases" / "9d53734"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fragile(mn.Estimator):
    """Fails in its own way while an environment variable is set."""

    fault: str

    def memory(self, model):
        return 1e18 if self.fault == "refused" and "BROKEN" in os.environ else 0

    def solve(self, task):
        if "BROKEN" in os.environ:
            if self.fault == "extra":
                import_extra("absent_solver", "solver", "This method")
            raise {
                "memory": MemoryError(),
                "casadi": RuntimeError("std::bad_alloc"),
                "library": ImportError("libipopt.so.3: cannot open shared object file"),
                "executable": FileNotFoundError(errno.ENOENT, "No such file", "ipopt"),
                "own": ZeroDivisionError(),
            }[self.fault]
        return mn.Fit(task.best_theta(task.ccp), task.ccp, "completed")


@pytest.mark.usefixtures("in_process")
def test_a_failure_of_the_machine_is_fitted_again_and_the_methods_own_is_not(tmp_path, monkeypatch):
    faults = ["refused", "extra", "memory", "casadi", "library", "executable", "own"]
    methods = [Fragile(fault=fault) for fault in faults]
    study = mn.Study(formulation="duopoly_entry", markets=200, replications=1, methods=methods)
    with monkeypatch.context() as patch:
        patch.setenv("BROKEN", "1")
        assert list(read_fits(mn.run(study, tmp_path)).frame["status"]) == (
            ["unsupported"] + ["error"] * 6
        )
    assert mn.Report(tmp_path).findings()[0].startswith("6 of the fits were refused")
    fits = read_fits(mn.run(study, tmp_path))
    assert list(fits.frame["status"]) == ["completed"] * 6 + ["error"]
    assert fits.provisional == 0


@pytest.mark.usefixtures("in_process")
def test_an_earlier_librarys_fits_are_neither_mixed_in_nor_lost(tmp_path, caplog):
    folder = shutil.copytree(RELEASE / "store", tmp_path / "store")
    before, study = mn.Report(folder).to_dict(), mn.Study.load(RELEASE / "study.toml")
    study, calls = dataclasses.replace(study, methods=study.methods[:1], replications=1), []
    for _ in range(2):
        mn.run(study, folder, progress=lambda *call: calls.append(call))
    assert calls[0] == (0, 4)
    assert caplog.text.count("report --run 1") == 1
    assert read_fits(folder).elsewhere == 48
    assert mn.Report(folder, run=1).to_dict() == before
    with pytest.raises(mn.InputError, match="run must be between 1 and 3"):
        mn.Report(folder, run=4)


def test_a_worker_with_other_source_fits_nothing():
    supervisor = Supervisor(Setup({}, 10, "another digest"))
    with pytest.raises(mn.InputError, match="source of mpec-npl differs"):
        next(supervisor.run(Job(None, 1, [(1, "method")])))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_stale_lock_is_named(number, tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with writing(tmp_path):
        left_behind = (tmp_path / MARKER).read_bytes()
    (tmp_path / MARKER).write_bytes(left_behind)
    with pytest.raises(mn.InputError, match=f"delete .*{MARKER}"), writing(tmp_path):
        pass
    (tmp_path / MARKER).unlink()
    with writing(tmp_path) as writer:
        assert writer.latest_run() == (0, {})
