import socket
import sys
from contextlib import contextmanager

import psutil
import pytest

import mpec_npl as mn
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution import cluster
from mpec_npl.study.execution.runner import run
from mpec_npl.study.store.reader import read_fits

distributed = pytest.importorskip("distributed")


@contextmanager
def local_cluster(**options):
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(scheduler_port=0, **settings, **options) as started:
        yield started


def test_dask_equals_the_serial_run_and_survives_a_lost_worker(
    files, tmp_path, assert_equals_serial, eventually
):
    with local_cluster(n_workers=2, threads_per_worker=1) as started:
        nannies, lost = list(started.workers.values()), []

        def disturb(stored, planned):
            for file in files.glob("*.py"):  # the workers have only what is sent to them
                file.unlink()
            if stored and not lost:
                lost.append(stored)
                psutil.Process(nannies[0].pid).kill()

        address = started.scheduler_address
        folder = run(files / "market.toml", tmp_path / "out", scheduler=address, progress=disturb)
        assert lost[0] < 76
        assert_equals_serial(folder)
        assert read_fits(folder).provenance["backend"] == "dask"

        def fitting():
            children = psutil.Process(nannies[1].pid).children()
            return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]

        eventually(lambda: not fitting())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_hang_is_a_row_and_a_lost_scheduler_a_message(files, tmp_path):
    methods = [
        {"label": "hang", "method": "own.py:TwoStep:fault=hang", "replications": 1},
        "own.py:TwoStep:pause=0.05",
    ]
    study = Study(
        formulation="market.py", methods=methods, markets=200, replications=1000, timeout=6,
        folder=files,
    )  # fmt: skip
    with local_cluster(n_workers=1, threads_per_worker=1, processes=False) as started:

        def close(stored, planned):
            if stored >= 15:
                started.close()

        with pytest.raises(mn.InputError, match=r"Dask cluster at .* failed.*are safe"):
            run(study, tmp_path / "out", scheduler=started.scheduler_address, progress=close)
    statuses = read_fits(tmp_path / "out").frame["status"].tolist()
    assert len(statuses) >= 15
    assert statuses == ["timeout"] + ["completed"] * (len(statuses) - 1)


def test_an_unreachable_scheduler_is_bad_input(files, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "nonsense://", ""):
            with pytest.raises(mn.InputError, match="Cannot reach a Dask scheduler"):
                run(files / "market.toml", tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_the_missing_extra_is_named(files, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mn.InputError, match=r"pip install.*\[dask\]"):
        run(files / "market.toml", tmp_path / "out", scheduler="tcp://127.0.0.1:1")
