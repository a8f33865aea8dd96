import ast
import re

import pytest

import mpec_npl as mn
from mpec_npl.loading import formulations

MODEL = """\
import mpec_npl as mn

def formulation(b=1.0, top=1, flag=False):
    game = mn.Game(
        players=1, states={"s": range(top + 1)}, features=lambda i, x, a: {"b": a[i] * x["s"]}
    )
    return mn.Problem(game, [mn.Parameter("b", b)])
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "my model.py").write_text(text, encoding="utf-8")
        return tmp_path / "my model.py"

    return write


def test_a_users_file_loads_with_its_arguments(write):
    problem = mn.load(write(MODEL), b=2)
    assert (problem.name, problem.truth) == ("my model", {"b": 2})


def test_an_edited_file_is_read_afresh(write):
    mn.load(write(MODEL))
    assert mn.load(str(write(MODEL.replace("1.0", "3.0")))).truth == {"b": 3}


def test_a_file_may_hold_a_dataclass_and_a_script(write):
    extra = "import dataclasses\n@dataclasses.dataclass\nclass Costs:\n    θ: 'float'\n"
    extra += "if __name__ == '__main__':\n    raise SystemExit\n"
    assert mn.load(write("\ufeff" + MODEL + extra)).names == ("b",)


def test_a_file_may_load_the_shipped_formulation_of_its_own_name(tmp_path):
    path = tmp_path / "static_entry.py"
    path.write_text(MODEL + "SHIPPED = mn.load('static_entry')\n", encoding="utf-8")
    assert mn.load(path).names == ("b",)


def test_a_syntax_error_is_placed_in_the_module_that_holds_it(write, tmp_path, monkeypatch):
    (tmp_path / "broken_costs.py").write_text("a = 1\nb = = 2\n", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mn.InputError, match=r"broken_costs\.py, line 2"):
        mn.load(write("import broken_costs\n" + MODEL))


def test_from_data_completes_the_arguments(write):
    rule = "def from_data(frame, arguments):\n    return {'top': int(frame['s'].max())}\n"
    path = write(MODEL + rule)
    frame = mn.load(path, top=4).simulate(200, seed=0).to_frame()
    problem = mn.load(path, b=2)
    complete = problem.given(problem.read(frame))
    assert (complete.space.size, complete.truth) == (5, {"b": 2})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "must return a dict of arguments"),
        ("return {'bottom': 1}", "must return a dict of arguments"),
        ("return frame['t']", "line 9: KeyError"),
    ],
)
def test_mistakes_in_from_data(write, body, message):
    problem = mn.load(write(f"{MODEL}def from_data(frame, arguments):\n    {body}\n"))
    with pytest.raises(mn.InputError, match=message):
        problem.read(problem.simulate(10, seed=0).to_frame())


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {}, "must define a function formulation()"),
        ("\ndef formulation(:", {}, "my model.py, line 2"),
        ("import no_such_module", {}, "line 1: ModuleNotFoundError"),
        ("def formulation():\n    return 1 / 0", {}, "line 2: ZeroDivisionError"),
        ("def formulation():\n    pass", {}, "must return a Problem"),
        ("def formulation(n):\n    pass", {}, "needs the argument n"),
        (MODEL.replace("a[i]", "a[1]"), {}, "my model.py, line 5: IndexError"),
        (MODEL, {"tops": 1}, "Did you mean 'top'?"),
        (MODEL, {"b": "high"}, "b must be a number"),
        (MODEL, {"flag": "no"}, "flag must be true or false"),
    ],
)
def test_mistakes_in_a_file(write, text, arguments, message):
    with pytest.raises(mn.InputError, match=re.escape(message)):
        mn.load(write(text), **arguments)


def test_unknown_names_and_unreadable_files(tmp_path):
    with pytest.raises(mn.InputError, match="Did you mean 'bus_engine'"):
        mn.load("bus-engine")
    (tmp_path / "binary.py").write_bytes(b"\xff\xfe\x00")
    for name in ("absent.py", "binary.py"):
        with pytest.raises(mn.InputError, match="Cannot read"):
            mn.load(tmp_path / name)


@pytest.mark.parametrize("name", formulations())
def test_shipped_formulations_use_the_public_api_alone(name):
    for node in ast.walk(ast.parse(formulations()[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("mpec_npl")
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "mn":
            assert node.attr in mn.__all__
