import dataclasses
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpec_npl as mn
from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.design.specification import Study, points_of, studies

HEAD = 'version = 1\nformulation = "three_firm_entry"\nmarkets = 100\n'
PLAIN = HEAD + 'methods = ["npl"]\n'
TABLE = HEAD + '[[methods]]\nmethod = "npl"\n'


def entry(**keys):
    return Study(**{"formulation": "three_firm_entry", "methods": ["npl"], "markets": 200, **keys})


def plan_of(text, folder):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return make_plan(Study.load(folder / "study.toml"))


@pytest.mark.parametrize("name", studies())
def test_shipped_studies_load(name):
    assert points_of(Study.load(name))


def test_the_documented_files_are_valid(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")
    whole, by_cell = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    plan = plan_of(whole + by_cell, tmp_path)
    assert [cell.label for cell in plan.cells] == [
        "rn=2, markets=500", "rn=2, markets=2000", "rn=4, markets=500", "rn=4, markets=2000",
    ]  # fmt: skip
    assert plan.cells[2].arguments == {"beta": 0.95, "rn": 4}
    assert [s.replications for s in plan.series if s.cell == 0] == [200, 200, 200, 50, 200]
    relaxed = [s.way for s in plan.series if s.label == "NPL-Λ"]
    assert relaxed[0] == relaxed[1] != relaxed[2] == relaxed[3]
    assert plan.methods[-1].description == "npl-lambda:alpha=0.883; npl-lambda:alpha=0.825"
    assert tomllib.loads(whole + by_cell).items() <= plan.specification.items()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_is_read_however_it_was_saved(files, encoding, newline):
    path = files / "market.toml"
    clean = Study.load(path)
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline=newline)
    assert Study.load(path) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a line such as version = 1"),
        (PLAIN.replace("version = 1", "version = 2"), "version is 2"),
        (PLAIN.replace("version = 1", 'version = "1"'), "without quotes"),
        (f"```toml\n{PLAIN}```", "Remove the code fence"),
        (PLAIN + "seed =\xa01", r"Retype the character '\\xa0'"),
        (PLAIN + "replication = 5", "Unknown key 'replication'. Did you mean 'replications'"),
        (PLAIN + "rn = 4", r"go in \[set\] or \[grid\]"),
        (PLAIN + "folder = '.'", "Unknown key 'folder'"),
        (PLAIN + "name = “a”", "line 5.*straight quotes"),
        (PLAIN + 'name = "C:\\Users"', "forward slashes"),
        (PLAIN + "timeout = 0,5", "decimal point"),
        (PLAIN + "name = 3", "name must be text"),
        (PLAIN + 'name = "\\u001b[2J"', "control character"),
        (PLAIN + "replications = 0", "replications must be between 1 and 1,000,000"),
        (PLAIN + "replications = 1_000_000_000", "replications must be between"),
        (PLAIN + "seed = -1", "seed must be between"),
        (PLAIN + "starts = 2.5", "starts must be a whole number"),
        (PLAIN + "timeout = nan", "timeout must be positive"),
        (PLAIN + 'se = "outter"', "Did you mean 'outer'"),
        (PLAIN + "first_stage = [1]", "Unknown value of first_stage"),
        (PLAIN + "periods = 1_000_000", "markets × periods"),
        (PLAIN + "grid = 3", "grid must be a table"),
        (PLAIN + "[grid]\nrn = 4", "must be a list"),
        (PLAIN + "[grid]\nrn = []", "lists no value"),
        (PLAIN + "[grid]\nrn = [4, 4.0]", "lists a value twice"),
        (PLAIN + "[grid]\nperiods = [1, 2]", r"Move it above the table \[grid\]"),
        (PLAIN + "[grid]\nrn = [1]\n[set]\nrn = 2", "in both"),
        (PLAIN + "[grid]\nrm = [1]", "Unknown argument of three_firm_entry 'rm'"),
        (PLAIN + "[grid]\nrn = [1]\nseed = 3", "seed.*above the first"),
        (PLAIN + "[set]\nreplications = 3", "replications.*above the first"),
        (PLAIN + "[grid]\nbeta = [0.9, 1.5]", "Cell beta=1.5"),
        (PLAIN + "[grid]\n" + "".join(f"a{i} = [1, 2]\n" for i in range(60)), "limit is 1,000"),
        (PLAIN + f"replications = 1_000_000\n[grid]\nrn = {[*range(21)]}", "limit is 20,000,000"),
        (PLAIN + "a = " + "[" * 5000, "nested too deeply"),
        (PLAIN + "[set]\n" + "a." * 100_000 + "a = 1", "nested too deeply"),
        (PLAIN + "[set." + '"a".' * 5000 + "a]", "nested too deeply"),
        (PLAIN + "set = {" + "a." * 2000 + "a = 1}", "nested too deeply"),
        (PLAIN.replace("three_firm", "tree_firm"), "Did you mean 'three_firm_entry'"),
        (HEAD + "methods = []", "methods must be a list"),
        (HEAD + '[methods]\nmethod = "npl"', r"\[\[methods\]\]"),
        (HEAD + 'methods = ["npl", "mlee"]', "Method 2: Unknown method 'mlee'"),
        (HEAD + 'methods = ["npl", "npl"]', "Another method is called 'npl'"),
        (HEAD + 'methods = ["absent.py:Mine"]', "Cannot read .*absent.py"),
        (HEAD + '[[methods]]\nlabel = "a"', "needs its name"),
        (TABLE + "steps = 2", "options go in `options`"),
        (TABLE + "options = { stepz = 2 }", "Did you mean 'steps'"),
        (TABLE + "options = { steps = 2 }\nradius = true", "radius is that of the NPL mapping"),
        (TABLE + "where = { markets = 5 }", "No cell has markets=5. Choose from: 100"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_are_named_before_any_work(text, message, tmp_path):
    with pytest.raises(mn.InputError, match=message):
        plan_of(text, tmp_path)


def test_a_formulation_needs_true_values(files):
    path = files / "market.py"
    path.write_text(path.read_text().replace('"profit": 0.5', '"profit": None'))
    with pytest.raises(mn.InputError, match=r"Cell rivalry=0\.5: .*no true value for profit"):
        make_plan(Study.load(files / "market.toml"))


def test_a_list_in_set_is_one_value():
    plan = make_plan(entry(formulation="entry_exit", set={"firms": 2, "fc": [1.0, 1.5]}))
    assert [cell.truth["fc2"] for cell in plan.cells] == [1.5]


@given(st.permutations([1, 2, 4.0, 6]), st.integers(1, 10**6))
def test_a_sample_does_not_depend_on_the_rest_of_the_study(grid, replication):
    alone = entry(set={"rn": 4}).sample(0, replication)
    among = entry(grid={"rn": grid}, set={"beta": 0.96}, markets=[50, 200], methods=["mle"])
    found = among.sample({"rn": 4, "markets": 200}, replication)
    assert np.array_equal(found.action, alone.action)
    assert np.array_equal(found.state, alone.state)


def test_samples_differ_by_seed_cell_and_replication():
    study = entry(grid={"rn": [2, 2.000001]})
    samples = [study.sample(0, 1), study.sample(0, 2), study.sample(1, 1)]
    samples.append(dataclasses.replace(study, seed=1).sample(0, 1))
    assert len({sample.state.tobytes() for sample in samples}) == 4
    with pytest.raises(mn.InputError, match="2 cells fit"):
        study.sample({"markets": 200}, 1)
    with pytest.raises(mn.InputError, match="replication must be between 1"):
        study.sample(0, 0)
