"""Formulations by name or by path.

A formulation is a Python file with a function `formulation(**arguments) -> Problem`. It may also
have `from_data(frame, arguments) -> dict`, which gives the arguments that a table implies.
"""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from mpec_npl.errors import InputError, unknown
from mpec_npl.problem import Origin, Problem
from mpec_npl.scripts import Script, blame, shipped


def formulations() -> dict[str, Path]:
    """The formulations that ship with the package."""
    files = sorted(shipped("formulations", "formulations").glob("*.py"))
    return {path.stem: path for path in files}


def load(formulation: str | Path, /, **arguments: Any) -> Problem:
    """The problem of a shipped formulation, or of a user's file, which is run as Python code."""
    script = read_formulation(formulation)
    problem = _build(script, arguments, {})
    if "from_data" in script.names:
        problem.origin = replace(problem.origin, from_data=partial(_complete, script, arguments))
    return problem


def read_formulation(formulation: str | Path) -> Script:
    """Find and run a formulation's file."""
    path = formulations().get(str(formulation), Path(str(formulation)))
    if path.suffix != ".py":
        if path.is_file():
            raise InputError(
                f"{path} is not a .py file. Name the formulation first, and then the data."
            )
        raise unknown("formulation", str(formulation), [*formulations(), "or a .py file's path"])
    script = Script.run(path)
    if not callable(script.names.get("formulation")):
        raise InputError(f"{path} must define a function formulation() that returns a Problem.")
    return script


def defaults(script: Script) -> dict[str, Any]:
    """A formulation's named arguments and their defaults."""
    parameters = inspect.signature(script.names["formulation"]).parameters.values()
    return {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def _complete(script: Script, arguments: Mapping[str, Any], frame: pd.DataFrame) -> Problem:
    with blame(script.path):
        implied = script.names["from_data"](frame, {**defaults(script), **arguments})
    if not isinstance(implied, Mapping) or not implied.keys() <= defaults(script).keys():
        raise InputError(
            f"from_data() in {script.path} must return a dict of arguments of formulation()."
        )
    return _build(script, arguments, implied)


def _build(script: Script, arguments: Mapping[str, Any], implied: Mapping[str, Any]) -> Problem:
    name, known = Path(script.path).stem, defaults(script)
    for key, value in arguments.items():
        if key not in known:
            raise unknown(f"argument of {name}", key, known)
        _check_kind(key, value, known[key])
    for key in known.keys() - arguments.keys():
        if known[key] is inspect.Parameter.empty:
            raise InputError(f"{name} needs the argument {key}: --set {key}=VALUE.")
    with blame(script.path):
        problem = script.names["formulation"](**{**arguments, **implied})
        if not isinstance(problem, Problem):
            raise InputError(f"formulation() in {script.path} must return a Problem.")
        problem.model  # noqa: B018 - binding runs the author's functions, so do it under blame
    problem.origin = Origin(name)
    return problem


def _check_kind(name: str, value: object, default: object) -> None:
    """Catch text where the default shows that a number is meant."""
    if isinstance(default, bool) and not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    numeric = isinstance(default, Real) and not isinstance(default, bool)
    if numeric and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}.")
