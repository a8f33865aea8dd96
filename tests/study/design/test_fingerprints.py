import dataclasses
import functools
import importlib
import pickle
import sys

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.study.design import fingerprints, methods
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.design.specification import Study


@pytest.fixture
def study(files):
    (files / "cost.txt").write_text("2.5")
    (files / "outer.py").write_text(
        "from pathlib import Path\nimport mpec_npl as mn\n"
        "def formulation(cost=None):\n"
        "    return mn.load(Path(__file__).with_name('market.py'), cost=cost)\n"
    )
    return Study(
        formulation="outer.py", set={"cost": "cost.txt"}, markets=100, folder=files,
        methods=["npl", "own.py:TwoStep"],
    )  # fmt: skip


def keys(study):
    plan = make_plan(study)
    return {
        "cell": plan.designs[0],
        "npl": plan.series[0].way.method,
        "own": plan.series[1].way.method,
    }


def changed(before, study):
    return {name for name, key in keys(study).items() if key != before[name]}


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("cost.txt", "2.5", "2.500000000001", {"cell"}),
        ("outer.py", "cost=None", "cost=None, unused=1", {"cell"}),
        ("market.py", "beta=0.9", "beta=0.9000000000001", {"cell"}),  # loaded by the formulation
        ("market.py", "two firms", "2 firms", set()),
        ("own.py", "* 150", "* 151", {"own"}),
        ("own.py", "# C code", "# Code", set()),
    ],
)
def test_an_edit_changes_what_depends_on_it(study, file, old, new, expected):
    before, path = keys(study), study.folder / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert changed(before, study) == expected


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"seed": 1}, {"cell"}),
        ({"markets": 101}, {"cell"}),
        ({"periods": 2}, {"cell"}),
        ({"starts": 2}, {"npl", "own"}),
        ({"first_stage": "logit"}, {"npl", "own"}),
        ({"se": "none"}, {"npl", "own"}),
        ({"methods": ["npl:tolerance=1e-9", "own.py:TwoStep"]}, {"npl"}),
        (
            {"methods": [{"method": "npl", "radius": True}, "own.py:TwoStep:pause=1"]},
            {"npl", "own"},
        ),
        (
            {"methods": [{"method": mn.method("npl"), "label": "a"}, "own.py:TwoStep:pause=0"]},
            set(),
        ),
        ({"name": "other", "replications": 5, "timeout": 9}, set()),
    ],
)
def test_a_key_changes_what_depends_on_it(study, change, expected):
    assert changed(keys(study), dataclasses.replace(study, **change)) == expected


def test_an_edit_to_the_library_changes_every_method(study, tmp_path, monkeypatch):
    library = tmp_path / "library"
    (library / "report").mkdir(parents=True)
    uncached = fingerprints.library_digest.__wrapped__
    monkeypatch.setattr(methods, "library_digest", lambda: uncached(library))
    (library / "npl.py").write_text("tolerance = 1")
    before = keys(study)
    (library / "report" / "figures.py").write_text("colour = 2")
    assert changed(before, study) == set()
    (library / "npl.py").write_text("tolerance = 2")
    assert changed(before, study) == {"npl", "own"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ruled(mn.Estimator):
    rule: object = None

    def solve(self, task):
        raise NotImplementedError


class Scale:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return self.factor * x


def in_a_notebook(k):
    names = {"__name__": "__main__", "FACTOR": k}
    exec("def scale(x): return helper(x)\ndef helper(x): return FACTOR * x", names)
    return names["scale"]


def made_class(k):
    return type("Made", (Ruled,), {"factor": k})()


def enclosing_class(k):
    class Enclosing(Ruled):
        @property
        def factor(self):
            return k

    return Enclosing()


@pytest.mark.parametrize(
    "make",
    [
        lambda k: Ruled(rule=lambda x: k * x),
        lambda k: Ruled(rule=lambda x, factor=k: factor * x),
        lambda k: Ruled(rule=[lambda x: x + 1, lambda x: x + 2][k]),
        lambda k: Ruled(rule={"steps": [functools.partial(np.multiply, k)]}),
        lambda k: Ruled(rule=Scale(k)),
        lambda k: Ruled(rule=Scale(k).__call__),
        lambda k: Ruled(rule=Scale(np.eye(2000, 3, -1000) * k)),  # its text leaves the middle out
        lambda k: Ruled(rule=[np.sin, np.cos][k]),
        lambda k: Ruled(rule=np.random.default_rng(k)),
        lambda k: Ruled(rule=in_a_notebook(k)),
        made_class,
        enclosing_class,
    ],
)
def test_methods_are_told_apart_by_all_that_they_hold_and_by_nothing_else(make):
    estimators = [make(k) for k in (0, 0, 1)]
    first, again, other = (fingerprints.estimator_digest(one, None) for one in estimators)
    assert first == again != other


def test_an_edit_to_an_imported_module_is_noticed(study, monkeypatch):
    monkeypatch.syspath_prepend(study.folder)
    helper = study.folder / "study_helper.py"
    helper.write_text("unused = 1")
    for name in ("market.py", "own.py"):
        path = study.folder / name
        path.write_text(path.read_text() + "\ndef later():\n    from study_helper import unused\n")
    before = keys(study)
    helper.write_text("unused = 2")
    assert changed(before, study) == {"cell", "own"}


def test_moving_the_folder_changes_nothing(study):
    before = keys(study)
    moved = study.folder.rename(study.folder.with_name("moved"))
    assert changed(before, dataclasses.replace(study, folder=moved)) == set()


def test_a_hidden_input_shows_in_the_equilibrium(study, monkeypatch):
    path = study.folder / "market.py"
    text = path.read_text().replace("beta=0.9", "beta=float(os.environ['DISCOUNT'])")
    path.write_text("import os\n" + text)
    monkeypatch.setenv("DISCOUNT", "0.9")
    before = keys(study)
    monkeypatch.setenv("DISCOUNT", "0.8")
    assert changed(before, study) == {"cell"}


def test_an_estimator_from_an_imported_module_travels_by_value(study, monkeypatch):
    with monkeypatch.context() as patch:
        patch.syspath_prepend(study.folder)
        estimator = importlib.import_module("own").TwoStep(pause=2.0)
        study = dataclasses.replace(study, methods=["npl", estimator])
        before, plan = keys(study), make_plan(study)
        del sys.modules["own"]
    assert pickle.loads(plan.pickles[before["own"]]).estimator.pause == 2
    path = study.folder / "own.py"
    path.write_text(path.read_text().replace("* 150", "* 151"))
    assert changed(before, study) == {"own"}
