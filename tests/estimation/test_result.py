import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import mpec_npl as mn

STORED = Path(__file__).parents[1] / "fixtures" / "result-v1.json"


@pytest.fixture(scope="module")
def results():
    problem = mn.load("three_firm_entry", rn=4)
    methods = ["pml", "npl:max_iterations=20", "mpec-casadi", "mle:time_limit=1e-9"]
    return mn.compare(problem, problem.simulate(2000, seed=1), methods)


def test_results_come_back_whole(results, tmp_path):
    for result in results:
        result.save(tmp_path / "result.json")
        loaded = mn.Result.load(tmp_path / "result.json")
        np.testing.assert_equal(vars(loaded), vars(result))
        assert str(loaded) == str(result)


def test_a_result_of_any_size_comes_back(results, tmp_path):
    path = tmp_path / "result.json"
    dataclasses.replace(results[0], message="long " * 11_000_000).save(path)
    assert path.stat().st_size > 50 * 2**20
    assert mn.Result.load(path).theta == results[0].theta


def test_format_version_one_opens_whole(tmp_path):
    result = mn.Result.load(STORED)
    assert (result.method, result.status, result.ccp.shape) == ("mle", "converged", (2, 2, 4))
    result.save(tmp_path / "again.json")
    stored, again = (json.loads(path.read_text()) for path in (STORED, tmp_path / "again.json"))
    assert {key: again[key] for key in stored if key != "version"} | {"version": 1} == stored


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a saved result"),
        ("[1]", "not a saved result"),
        ('{"format": "mpec-npl result", "version": 1}', "not a saved result"),
        ('{"format": "mpec-npl result", "version": 99}', "Upgrade"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(mn.InputError, match=message):
        mn.Result.load(tmp_path / "other.json")


def test_a_failed_save_is_explained(results, tmp_path):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(mn.InputError, match="Cannot write"):
        results[0].save(tmp_path / "file" / "result.json")
    assert (tmp_path / "file").read_text() == "kept"


def test_only_loglik_ranks_methods(results):
    assert results["pml"].loglik < results["mpec-casadi"].loglik
    assert results["pml"].residual > 0.01 > 1e-8 > results["mpec-casadi"].residual


def test_side_by_side_table_holds_the_numbers_and_the_failures(results):
    table = results.summary()
    frame = table.to_frame()
    assert frame.loc["rn", "pml"] == results["pml"].theta["rn"]
    assert frame.loc["se(rn)", "pml"] == results["pml"].se["rn"]
    for text in (table.to_text(), table.to_markdown(), table.to_latex(), table.to_html()):
        assert f"({results['pml'].se['rn']:.5f})" in text
        assert "did not converge" in text


@pytest.mark.parametrize(
    ("name", "html", "latex", "markdown"),
    [
        ("<script>", "&lt;script&gt;", r"\textless{}script\textgreater{}", "&lt;script&gt;"),
        ("a_b%", "a_b%", r"a\_b\%", "a_b%"),
        (
            r"\input{x}|&",
            r"\input{x}|&amp;",
            r"\textbackslash{}input\{x\}\textbar{}\&",
            r"\\input{x}\|&amp;",
        ),
    ],
)
def test_names_stay_text(results, name, html, latex, markdown):
    table = dataclasses.replace(results[0], theta={name: 1.0}, se={name: 0.5}).summary()
    assert name in table.to_text()
    assert f">{html}<" in table.to_html()
    assert f"\n{latex} & " in table.to_latex()
    assert f"| {markdown} |" in table.to_markdown()


def test_control_characters_cannot_steer_a_terminal(results):
    assert "\x1b" not in str(dataclasses.replace(results[0], method="\x1b[2J"))
