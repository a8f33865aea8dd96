"""Every option of every method, at each value that makes it act."""

import dataclasses
import re
from functools import cache
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import mpec_npl as mn

# Options that take a function, a table or a program are tried by the tests of their own method.
NUMBERS = {
    "max_iterations": [500],
    "tolerance": [1e-8],
    "time_limit": [600.0],
    "steps": [1, 3],
    "alpha": [0.8],
    "history": [2],
    "q": [1, 3],
    "delta": [0.1, 0.99],
    "refresh": [2],
    "xi": [1e-6],
    "stages": [3],
    "instruments": ["size+lagged"],
    "scheme": ["anderson", "broyden", "newton", "lambda", "plain"],
    "inequalities": [500],
    "spread": [0.05],
    "seed": [1],
    "paths": [50],
    "periods": [60],
}
MANUAL = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")


def settings(method):
    default = mn.method(method)
    kinds = get_type_hints(type(default))
    for field in dataclasses.fields(default):
        kind, value = kinds[field.name], getattr(default, field.name)
        if kind is bool:
            others = [not value]
        elif get_origin(kind) is Literal:
            others = [choice for choice in get_args(kind) if choice != value]
        else:
            others = NUMBERS.get(field.name, [])
        # The options of the projection act in q-npl only where that is its operator.
        needs = (
            {"operator": "gamma"}
            if method == "q-npl" and field.name in ("delta", "refresh")
            else {}
        )
        needs |= {"scheme": "lambda"} if (method, field.name) == ("gmm", "alpha") else {}
        needs |= {"paths": 50} if field.name == "periods" else {}
        needs |= {"inequalities": 200} if field.name in ("paths", "periods") else {}
        yield from ({field.name: other, **needs} for other in others)


CASES = [(method, options) for method in mn.METHODS for options in settings(method)]


@cache
def case(rn):
    problem = mn.load("three_firm_entry", rn=rn)
    sample = problem.simulate(2000, seed=1)
    return problem, sample, mn.estimate(problem, sample)


@pytest.mark.parametrize(("method", "options"), CASES, ids=str)
def test_option(method, options):
    if method == "mpec-cyipopt":
        pytest.importorskip("cyipopt")
    # No eigenvalue of Ψ_P exceeds the default δ in the first game, and some do in the second.
    for rn in (1, 2) if "refresh" in options else (2,):
        problem, sample, mle = case(rn)
        result = mn.estimate(problem, sample, mn.method(method, **options))
        assert result.success, result.message
        if "paths" in options:  # so few are biased; test_bbl shows that more of them mend it
            continue
        for name, value in mle.theta.items():
            assert abs(result.theta[name] - value) < 3 * max(mle.se[name], result.se[name])


def test_no_documented_option_is_left_out():
    table = MANUAL[MANUAL.index("\n## Options") :].split("\n## ")[1]
    documented = set(re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE))
    assert documented
    assert documented <= {name for _, options in CASES for name in options}
