import sqlite3
from contextlib import closing

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution.runner import run
from mpec_npl.study.store.database import FILE
from mpec_npl.study.store.reader import read_fits
from mpec_npl.study.store.records import Cell, Method


def execute(folder, script):
    with closing(sqlite3.connect(folder / FILE)) as database:
        database.executescript(script)


@pytest.fixture
def stored(files):
    """A store as version 1 wrote it."""
    execute(files, (files / "store_v1.sql").read_text(encoding="utf-8"))
    return files


def test_version_1_is_read(stored):
    fits = read_fits(stored)
    assert (fits.name, fits.formulation, fits.seed) == ("fixture", "market", 7)
    truth = {"profit": 0.5, "rivalry": 0.5, "entry": 2.0}
    assert fits.cells == (Cell("rivalry=0.5", {"rivalry": 0.5}, {"rivalry": 0.5}, 300, 1, truth),)
    assert fits.methods == (
        Method("two steps", "other", "npl:steps=2"),
        Method("hung", "other", "TwoStep:fault=hang"),
    )
    assert (fits.planned, fits.missing) == ({(0, "two steps"): 2, (0, "hung"): 1}, 0)
    assert list(fits.frame["status"]) == ["completed", "completed", "timeout"]
    assert list(fits.frame["replication"]) == [1, 2, 1]
    first, _, hung = fits.frame.to_dict("records")
    assert first["trace"].shape == (2, 3)
    assert list(first["trace"][-1]) == [first[f"theta.{name}"] for name in truth]
    assert first["se.entry"] > 0
    assert np.isnan([hung["theta.entry"], hung["loglik"]]).all()
    assert hung["trace"].shape == (0, 3)


def test_a_study_draws_the_samples_that_version_1_drew(stored):
    study = Study(
        formulation="market.py", grid={"rivalry": [0.5]}, markets=300, seed=7, folder=stored,
        methods=["npl:steps=2"],
    )  # fmt: skip
    problem, rows = mn.load(stored / "market.py", rivalry=0.5), read_fits(stored).frame
    for replication in (1, 2):
        result = mn.estimate(problem, study.sample(0, replication), "npl:steps=2")
        assert result.theta["entry"] == pytest.approx(rows["theta.entry"][replication - 1], 1e-6)


def test_the_schema_is_that_of_version_1(stored, serial):
    def schema(folder):
        with closing(sqlite3.connect(folder / FILE)) as database:
            return sorted(database.execute("SELECT name, sql FROM sqlite_master"))

    assert schema(serial) == schema(stored)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("UPDATE format SET version = 3", "format version 3"),
        ("DROP TABLE format", "not a study's store"),
    ],
)
def test_other_formats_are_neither_read_nor_written(stored, script, message):
    execute(stored, script)
    before = (stored / FILE).read_bytes()
    for use in (read_fits, lambda folder: run(folder / "market.toml", folder)):
        with pytest.raises(mn.InputError, match=message):
            use(stored)
    assert (stored / FILE).read_bytes() == before


def test_a_missing_or_damaged_store_is_named(stored, tmp_path):
    with pytest.raises(mn.InputError, match="holds no study"):
        read_fits(tmp_path)
    execute(stored, "UPDATE fits SET result = 'not JSON'")
    with pytest.raises(mn.InputError, match="damaged"):
        read_fits(stored)
    (stored / FILE).write_bytes(b"cos\nsystem\n" * 100)
    with pytest.raises(mn.InputError, match="damaged"):
        read_fits(stored)
    (stored / FILE).write_bytes(b"")
    with pytest.raises(mn.InputError, match="never started"):
        read_fits(stored)
