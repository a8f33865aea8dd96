"""Studies on the user's own data."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.store.reader import read_fits

pytestmark = pytest.mark.usefixtures("in_process")


def panel(seed):
    """Of two firms and three sizes, which the formulation must take from it."""
    problem = mn.load("entry_exit", firms=2, sizes=[1, 2, 4])
    return problem.simulate(150, 4, seed=seed).to_frame().rename(columns={"size": "pop"})


def study(folder, **data):
    data["columns"] = {"size": "pop"}
    count = None if "files" in data else 2
    return mn.Study(
        formulation="entry_exit", methods=["mle"], data=data, folder=folder, replications=count
    )


def estimate(frame):
    problem = mn.load("entry_exit")
    return mn.estimate(problem, problem.read(frame, {"size": "pop"}), starts=1)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mc").mkdir()
    for seed in (2, 10):
        panel(seed).to_csv(tmp_path / "mc" / f"draw{seed}.csv", index=False)
    return tmp_path


def test_files_are_fitted_in_order_and_a_new_one_costs_one_fit(folder):
    design, calls = study(folder, files="mc"), []
    report = mn.Report(mn.run(design, folder / "out"))
    assert "nan" not in report.write().read_text().split("<img")[0]
    fits = pd.read_csv(folder / "out" / "fits.csv")
    assert list(fits["file"]) == ["draw2.csv", "draw10.csv"]
    expected = [estimate(panel(seed)).theta["rn"] for seed in (2, 10)]
    assert list(fits["theta.rn"]) == pytest.approx(expected)
    found = report.to_dict()["cells"][0]["methods"][0]["parameters"]["rn"]
    assert (found["truth"], found["bias"], found["coverage"]) == (None, None, None)
    assert (found["mean"], found["sd"]) == pytest.approx(
        (np.mean(expected), np.std(expected, ddof=1))
    )

    panel(1).to_csv(folder / "mc" / "draw1.csv", index=False)
    design = study(folder, files="mc/*.csv", truth={"rn": 1})
    mn.run(design, folder / "out", progress=lambda *call: calls.append(call))
    assert (calls[0], calls[-1]) == ((2, 3), (3, 3))
    rn = read_fits(folder / "out").frame["theta.rn"]
    assert list(rn[1:]) == pytest.approx(expected)
    (method,) = mn.Report(folder / "out").to_dict()["cells"][0]["methods"]
    assert method["parameters"]["rn"]["bias"] == pytest.approx(rn.mean() - 1)
    assert design.sample(0, 1).to_frame()["active1"].tolist() == panel(1)["active1"].tolist()


def histories(frame):
    return frame.groupby("market")[["size", "active1", "active2"]].apply(
        lambda t: t.values.tobytes()
    )


def test_resampling_draws_whole_markets_around_the_panels_estimate(folder):
    design = dataclasses.replace(study(folder, resample="mc/draw2.csv"), markets=[100, 150])
    fits = read_fits(mn.run(design, folder / "out"))
    assert fits.cells[0].truth == pytest.approx(estimate(panel(2)).theta)
    drawn = design.sample({"markets": 100}, 2).to_frame()
    assert len(histories(drawn)) == 100
    assert {*histories(drawn)} <= {
        *histories(panel(2).rename(columns={"pop": "size"}).astype(drawn.dtypes))
    }
    again = estimate(drawn.rename(columns={"size": "pop"}))
    assert fits.frame["theta.rn"][1] == pytest.approx(again.theta["rn"])


def test_simulating_from_an_estimate_keeps_the_panels_first_states(folder):
    design = study(folder, simulate=panel(2))
    myopic = {"method": "pml", "set": {"beta": 0}}
    design = dataclasses.replace(design, methods=["mle", myopic])
    fits = read_fits(mn.run(design, folder / "out"))
    assert fits.cells[0].truth == pytest.approx(estimate(panel(2)).theta)
    assert list(fits.frame["status"]) == ["converged"] * 2 + ["completed"] * 2
    assert fits.provenance["specification"]["data"]["simulate"] == "a DataFrame"
    real, drawn = panel(2), design.sample(0, 1).to_frame().rename(columns={"size": "pop"})
    first = [table.query("period == 1")[["pop", "lagged1", "lagged2"]] for table in (real, drawn)]
    assert np.array_equal(*first)
    assert len(drawn) == len(real)
    assert not np.array_equal(drawn["active1"], real["active1"])


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ({}, {}, "exactly one of"),
        ({"files": "mc", "resample": "a.csv"}, {}, "exactly one of"),
        ({"files": "absent"}, {}, "has no files"),
        ({"files": "mc"}, {"markets": 10}, "the data decide markets"),
        ({"files": "mc"}, {"replications": 3}, "there are 2 files"),
        ({"files": "mc", "seed": 1}, {}, "above the first table"),
        ({"files": "mc", "truth": {"rm": 1}}, {}, "Unknown parameter in truth 'rm'"),
        ({"files": "mc", "truth": {"rn": "1"}}, {}, "must be a number"),
        ({"resample": "mc/draw2.csv", "truth": {}}, {}, "Unknown key beside resample"),
        ({"resample": "mc/draw2.csv", "method": "npl:max_iterations=1"}, {}, "no estimate"),
    ],
)
def test_bad_data_are_refused_before_any_work(folder, data, keys, message):
    with pytest.raises(mn.InputError, match=message):
        make_plan(dataclasses.replace(study(folder, **data), **keys))


def test_a_bad_or_repeated_file_is_named(folder):
    panel(2).to_csv(folder / "mc" / "draw3.csv", index=False)
    with pytest.raises(mn.InputError, match=r"draw3\.csv holds the same data as draw2\.csv"):
        make_plan(study(folder, files="mc"))
    (folder / "mc" / "draw3.csv").write_text("notes\nnone\n")
    with pytest.raises(mn.InputError, match=r"draw3\.csv"):
        make_plan(study(folder, files="mc"))
