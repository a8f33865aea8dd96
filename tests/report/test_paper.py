import dataclasses

import pytest

import mpec_npl as mn
from mpec_npl.report.paper import table


@pytest.fixture(scope="module")
def results():
    problem = mn.load("three_firm_entry")
    sample = problem.simulate(1000, seed=0)
    full = mn.estimate(problem, sample, "npl")
    full = dataclasses.replace(
        full, theta={"rs": 1.0432e-7, "rn": -0.9}, se={"rs": 1e-8, "rn": 0.5}
    )
    return full, mn.estimate(problem.fix(rn=0).free("ec"), sample, "npl")


def test_models_stand_side_by_side(results):
    found = table({"A": results[0], "B": results[1]}, labels={"rn": "Rivals"}, stars=True)
    rows = found.to_dict()["rows"]
    assert rows[:2] == [["Rivals", "-0.900*", "0.000"], ["", "(0.500)", "(fixed)"]]
    assert [row[:2] for row in rows[2:4]] == [["rs", "1.04e-07***"], ["", "(1.00e-08)"]]
    assert rows[-2] == ["Observations", "1,000", "1,000"]
    assert found.to_frame().loc["Log-likelihood", "B"] == results[1].loglik


def test_a_failed_fit_shows_no_estimate(results):
    found = table([dataclasses.replace(results[0], status=mn.Status.CYCLING), results[1]], digits=2)
    assert {row[1] for row in found.to_dict()["rows"][:4]} == {"–", ""}
    assert "(1): No estimate (cycling)." in found.notes


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".tex", r"=\textless{}b\textgreater{}\&$\gamma$"),
        (".html", "=&lt;b&gt;&amp;γ"),
        (".csv", "'=<b>&γ"),
    ],
)
def test_text_stays_text(results, tmp_path, suffix, text):
    table(results[0], headings=["=<b>&γ"], labels={"rs": "=<b>&γ"}).save(tmp_path / f"t{suffix}")
    assert (tmp_path / f"t{suffix}").read_text(encoding="utf-8").count(text) == 2


def test_bad_input(results):
    for settings, message in [
        ({"headings": ["A"]}, "1 headings for 2 results"),
        ({"labels": {"rm": "Rivals"}}, "Unknown parameter 'rm'"),
        ({"digits": -1}, "digits must be between"),
    ]:
        with pytest.raises(mn.InputError, match=message):
            table(results, **settings)
    with pytest.raises(mn.InputError, match="list or a dict"):
        table([1])
    with pytest.raises(mn.InputError, match="suffix of a table"):
        table(results).save("table.docx")
