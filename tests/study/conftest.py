import shutil
import time
from concurrent.futures import Future
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mpec_npl.study.design import plan
from mpec_npl.study.execution import runner, supervisor, worker
from mpec_npl.study.execution.runner import run
from mpec_npl.study.store.reader import read_fits

FILES = Path(__file__).parent / "files"


@pytest.fixture
def files(tmp_path):
    """A user's folder, with a study, a formulation and an estimator."""
    return Path(shutil.copytree(FILES, tmp_path / "user"))


@pytest.fixture(scope="package")
def serial(tmp_path_factory):
    """The folder of market.toml, run on one worker."""
    return run(FILES / "market.toml", tmp_path_factory.mktemp("serial"), workers=1)


@pytest.fixture
def assert_equals_serial(serial):
    def check(folder):
        expected, found = read_fits(serial).frame, read_fits(folder).frame
        assert len(found) == 2 * (3 * 12 + 2)
        apart = ["seconds", "setup_seconds", "model_seconds", "scoring_seconds", "trace"]
        pd.testing.assert_frame_equal(
            found.drop(columns=apart), expected.drop(columns=apart), check_exact=True
        )
        assert all(map(np.array_equal, found["trace"], expected["trace"]))

    return check


@pytest.fixture
def in_process(monkeypatch):
    """Workers as objects in this process, which spares a test the second of starting one."""

    def start(self):
        self._executor = worker.Worker(self._setup.pickles)

    def submit(self, function, *arguments):
        future = Future()
        future.set_result((self._executor.fit if arguments else function)(*arguments))
        return future

    monkeypatch.setattr(supervisor.Supervisor, "_start", start)
    monkeypatch.setattr(supervisor.Supervisor, "_submit", submit)
    monkeypatch.setattr(supervisor.Supervisor, "_kill", lambda self: None)
    # Unpickling a class by value in the process that defined it would rewrite the original.
    monkeypatch.setattr(plan, "by_value", lambda *code: nullcontext())
    monkeypatch.setattr(runner, "cpu_count", lambda: 1)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # own.py records what a worker has


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait
