import dataclasses
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

import mpec_npl as mn
from mpec_npl.diagnostics.stability import sample_radius
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution.runner import run
from mpec_npl.study.store import writer
from mpec_npl.study.store.reader import read_fits

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

COMMAND = """
import signal, sys
from mpec_npl.study.execution.runner import run
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run(*sys.argv[1:], workers=1, progress=lambda stored, planned: print(stored, flush=True))
except KeyboardInterrupt:
    sys.exit(130)
"""


@contextmanager
def running(study, folder):
    command = [sys.executable, "-c", COMMAND, str(study), str(folder)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def progress_of(study, folder):
    """The first and the last call: what was reused, and what there is."""
    calls = []
    run(study, folder, workers=1, progress=lambda *call: calls.append(call))
    return calls[0], calls[-1]


def own(label, **options):
    return {"label": label, "method": "own.py:TwoStep", "options": options}


def test_rows_are_the_estimates_of_the_studys_samples(serial, files):
    fits, study = read_fits(serial), Study.load(files / "market.toml")
    rows = fits.frame.set_index(["cell", "replication", "method"])
    problem, sample = mn.load(files / "market.py", rivalry=0.5), study.sample({"rivalry": 0.5}, 9)
    for label, method in [("mle", "mle"), ("mine", "pml"), ("Spectral ×2", "spectral")]:
        result, row = mn.estimate(problem, sample, method), rows.loc[0, 9, label]
        assert row["status"] == result.status
        assert row["loglik"] == pytest.approx(result.loglik, abs=1e-6)
        for name, value in result.theta.items():
            assert row[f"theta.{name}"] == pytest.approx(value, abs=1e-6)
    assert row["se.rivalry"] == pytest.approx(result.se["rivalry"], rel=1e-5)
    assert row["radius"] == pytest.approx(sample_radius(problem, sample, result), rel=1e-5)
    assert rows.loc[0, 9, "mle"]["trace"][-1] == pytest.approx(
        rows.loc[0, 9, "mle"][["theta.profit", "theta.rivalry", "theta.entry"]].tolist(), abs=1e-6
    )
    assert np.isnan(rows.loc[0, 9, "mle"]["radius"])
    assert [method.kind for method in fits.methods] == ["npl", "other", "mle", "mle"]
    assert fits.cells[1].truth == {"profit": 0.5, "rivalry": 1, "entry": 2}
    assert (fits.planned[1, "mpec-casadi"], fits.missing) == (2, 0)
    assert fits.provenance["specification"]["grid"] == {"rivalry": [0.5, 1]}
    assert fits.provenance["versions"]["numpy"] == np.__version__


def test_rows_are_compact(serial):
    row = read_fits(serial).frame.query("method == 'mine'").iloc[0]
    assert (row["iterations"], row["trace"].shape) == (150, (100, 3))
    assert row["details"] == {"threads": "1"}


def test_two_workers_equal_the_serial_run(files, tmp_path, assert_equals_serial, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")  # the rows record what the workers had
    assert_equals_serial(run(files / "market.toml", tmp_path / "out", workers=2))


@posix
@pytest.mark.usefixtures("in_process")  # for the last run alone
def test_a_study_stopped_twice_resumes_to_the_serial_run(files, tmp_path, assert_equals_serial):
    study, folder, stored = files / "market.toml", tmp_path / "out", 0
    for stop, status in [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)]:
        with running(study, folder) as process:
            counts = map(int, process.stdout)
            assert next(counts) == stored
            with pytest.raises(mn.InputError, match="Another run is writing"):
                run(study, folder)
            reported = next(count for count in counts if count >= stored + 8)
            os.killpg(process.pid, stop)  # as a terminal does
            assert process.wait() == status
            assert "Traceback" not in process.stderr.read()
        fits = read_fits(folder)
        stored = len(fits.frame)
        assert stored >= reported
        assert fits.missing > 0
        assert set(fits.frame["cell"]) == {0, 1}
    assert progress_of(study, folder) == ((stored, 76), (76, 76))
    assert_equals_serial(folder)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process stuck in C code")
def test_a_hung_worker_dies_with_its_parent(files, tmp_path, eventually):
    (notes := tmp_path / "notes").mkdir()
    (files / "hang.toml").write_text(
        'version = 1\nformulation = "market.py"\nmarkets = 100\n'
        f'methods = ["own.py:TwoStep:fault=hang,notes={notes}"]'
    )
    with running(files / "hang.toml", tmp_path / "out"):
        eventually(lambda: any(notes.iterdir()))
    eventually(lambda: gone(int(next(notes.iterdir()).name)))


@posix
def test_a_fit_that_raises_hangs_or_dies_is_a_row(files, tmp_path):
    faults = ["raise", "refuse", "exit", "hang", "die"]
    methods = [own("before"), *({**own(f, fault=f), "replications": 1} for f in faults), "pml"]
    study = Study(
        formulation="market.py", methods=methods, markets=200, replications=2, timeout=6,
        folder=files,
    )  # fmt: skip
    frame = read_fits(run(study, tmp_path / "out", workers=1)).frame
    rows = frame.set_index("method")
    assert list(rows.loc[faults, "status"]) == ["error", "error", "error", "timeout", "error"]
    causes = ["on purpose", "Not this sample", "SystemExit", "after 6 seconds", "SIGKILL"]
    for fault, cause in zip(faults, causes, strict=True):
        assert cause in rows.loc[fault, "message"]
        assert np.isnan(rows.loc[fault, "theta.rivalry"])
    assert list(rows.loc[["before", "pml"], "status"]) == ["completed"] * 4
    assert list(rows.loc["before", "theta.entry"]) == pytest.approx(rows.loc["pml", "theta.entry"])

    def stop(stored, planned):
        raise InterruptedError(f"{stored} of {planned}")

    with pytest.raises(InterruptedError, match="7 of 9"):  # the refusal and the death come again
        run(study, tmp_path / "out", progress=stop)
    with pytest.raises(InterruptedError, match="6 of 9"):  # more time reopens the killed fit
        run(dataclasses.replace(study, timeout=60), tmp_path / "out", progress=stop)


@posix
def test_a_worker_killed_from_outside_costs_no_fit(files, tmp_path):
    (notes := tmp_path / "notes").mkdir()
    methods = [own("mine", pause=0.1, notes=str(notes))]
    study = Study(
        formulation="market.py", methods=methods, markets=200, replications=12, folder=files
    )
    killed = []

    def kill_once(stored, planned):
        if stored and not killed:
            killed.append(int(next(notes.iterdir()).name))
            os.kill(killed[0], signal.SIGKILL)

    frame = read_fits(run(study, tmp_path / "out", workers=1, progress=kill_once)).frame
    assert list(frame["status"]) == ["completed"] * 12
    assert [gone(int(note.name)) for note in notes.iterdir()] == [True, True]


def test_a_fault_of_the_set_up_stops_the_run_and_leaves_no_row(files, tmp_path):
    methods = [own("mine", fault="set-up")]
    study = Study(formulation="market.py", methods=methods, markets=100, folder=files)
    with pytest.raises(mn.InputError, match="Install the solver"):
        run(study, tmp_path / "out", workers=1)
    assert read_fits(tmp_path / "out").frame.empty


@pytest.mark.usefixtures("in_process")
def test_a_full_disk_loses_nothing(files, tmp_path, assert_equals_serial, monkeypatch):
    connect, reported = writer.connect, []

    def on_a_small_disk(path):
        database = connect(path)
        database.execute("PRAGMA max_page_count = 25")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(writer, "connect", on_a_small_disk)
        with pytest.raises(mn.InputError, match=r"disk is full.*stored so far are safe"):
            run(
                files / "market.toml", tmp_path / "out", workers=1,
                progress=lambda stored, planned: reported.append(stored),
            )  # fmt: skip
    assert reported[-1] > 0
    assert progress_of(files / "market.toml", tmp_path / "out")[0] == (reported[-1], 76)
    assert_equals_serial(tmp_path / "out")


@pytest.mark.usefixtures("in_process")
def test_a_larger_study_reuses_what_is_stored(serial, files, tmp_path, assert_equals_serial):
    folder, study = shutil.copytree(serial, tmp_path / "out"), Study.load(files / "market.toml")
    larger = dataclasses.replace(
        study,
        grid={"rivalry": [1.5, 1.0, 0.5]},
        replications=13,
        methods=["npl:steps=2", {"label": "MLE", "method": "mle"}, "mle"],
    )
    assert progress_of(larger, folder) == ((24, 78), (78, 78))
    fits = read_fits(folder)
    assert [method.label for method in fits.methods] == ["npl:steps=2", "MLE", "mle"]
    old = read_fits(serial).frame.query("cell == 0 and method == 'mle'")
    new = fits.frame.query("cell == 2 and method == 'MLE' and replication <= 12")
    assert list(new["seconds"]) == list(old["seconds"])

    assert progress_of(study, folder)[0] == (76, 76)
    assert_equals_serial(folder)
    progress_of(dataclasses.replace(study, replications=1), folder)
    assert len(read_fits(folder).frame) == 8


def test_bad_use_is_refused_before_a_folder_is_made(files, tmp_path):
    study, folder = Study.load(files / "market.toml"), tmp_path / "out"
    for arguments, message in [
        ({"workers": 0}, "workers must be between"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "its own workers"),
        ({"study": dataclasses.replace(study, grid={"rivalry": [1, "x"]})}, "Cell rivalry=x"),
    ]:
        with pytest.raises(mn.InputError, match=message):
            run(**{"study": study, "folder": folder, **arguments})
    assert not folder.exists()
    with pytest.raises(mn.InputError, match="Cannot write to the folder"):
        run(study, files / "market.py")
