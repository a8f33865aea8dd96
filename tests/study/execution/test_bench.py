"""Runtime reports. Nothing here asserts how long anything takes."""

import dataclasses
import json
import time

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.study.execution.bench import bench
from mpec_npl.study.store.reader import read_fits


@dataclasses.dataclass(frozen=True, kw_only=True)
class Own(mn.Estimator):
    kind: str = ""

    def unsupported(self, model):
        return "It refuses." if self.kind == "refuses" else None

    def solve(self, task):
        if self.kind == "large":
            np.ones(25_000_000)
        if self.kind == "hangs":
            time.sleep(1000)
        print(json.dumps(self.kind))
        return mn.Fit(task.best_theta(task.ccp), task.ccp, "completed")


def test_each_method_has_its_own_memory_and_a_time_out_is_a_cell(tmp_path):
    methods = [Own(kind="large"), "pml", Own(kind="hangs")]
    mn.Report(bench("duopoly_entry", methods, tmp_path, repeats=1, timeout=4)).write()
    times = pd.read_csv(tmp_path / "times.csv")
    assert list(times["status"]) == ["completed", "completed", "timeout"]
    assert times["peak_gb"][0] - times["peak_gb"][1] == pytest.approx(0.2, abs=0.05)
    assert times["seconds"].isna().tolist() == [False, False, True]


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(("brief", "order"), [(0, "ababab"), (1e9, "abaabbaabb")])
def test_methods_warm_up_take_turns_and_resume(brief, order, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mpec_npl.study.execution.bench._BRIEF", brief)
    methods, calls = [Own(kind=kind) for kind in ("a", "refuses", "b")], []
    keys = {"repeats": 2, "progress": lambda *call: calls.append(call)}
    frame = read_fits(bench("duopoly_entry", methods, tmp_path, **keys)).frame
    assert [json.loads(line) for line in capsys.readouterr().out.split()] == [*order]
    assert list(frame["status"]) == ["completed", "unsupported", "completed"]
    assert frame["seconds"][0] == np.median(frame["repeats"][0])
    assert len(frame["repeats"][0]) == 2

    calls.clear()
    bench("duopoly_entry", methods, tmp_path, markets=[2000, 100], **keys)
    assert (calls[0], calls[-1]) == ((2, 6), (6, 6))
    assert read_fits(tmp_path).frame["seconds"][0] == frame["seconds"][0]
    calls.clear()
    bench("duopoly_entry", methods[:1], tmp_path, threads=2, **keys)
    assert calls[0] == (0, 1)


@pytest.mark.usefixtures("in_process")
def test_work_and_programs_are_reported(tmp_path):
    methods = ["npl:steps=3", "npl:steps=7", "mle", "mpec-casadi"]
    report = mn.Report(bench("entry_exit", methods, tmp_path, grid={"firms": [1, 2]}, repeats=1))
    few, many, _, mpec = report.to_dict()["times"][4:]
    assert many["evaluations"] - few["evaluations"] == 4
    assert many["factorisations"] - few["factorisations"] == 4
    assert (mpec["states"], mpec["argument.firms"]) == (20, 2)
    assert mpec["variables"] - mpec["constraints"] == 5
    assert mpec["ipopt_version"].startswith("3.")
    assert "The methods that seek the MLE reached one answer" in " ".join(report.findings())


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"repeats": -1}, "repeats must be"), ({"market": 5}, "Did you mean 'markets'")],
)
def test_bad_use_is_refused(keys, message, tmp_path):
    with pytest.raises(mn.InputError, match=message):
        bench("duopoly_entry", ["mle"], tmp_path, **keys)
