"""Formulations by name or by path.

A formulation is a Python file with a function `formulation(**arguments) -> Problem`. It may also
have `from_data(frame, arguments) -> dict`, which gives the arguments that a table implies.
"""

import difflib
import inspect
import warnings
from collections.abc import Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from mpec_npl.errors import InputError, unknown
from mpec_npl.models.types.arguments import OPTIONS, split_arguments
from mpec_npl.origin import Origin
from mpec_npl.problem import Problem
from mpec_npl.scripts import Script, blame, shipped


def formulations() -> dict[str, Path]:
    """The file of each formulation that ships with the package, by name."""
    files = sorted(shipped("formulations", "formulations").glob("*.py"))
    return {path.stem: path for path in files}


def load(formulation: str | Path, /, **arguments: Any) -> Problem:
    """The problem of a shipped formulation, or of a user's file, which is run as Python code.

    Args:
        formulation: A name that `mpec-npl list` shows, or the path of a .py file.
        **arguments: Those of the file's function `formulation`. Any formulation also takes
            `types`, the options of `Problem.with_types`, and true values such as `shift2`.

    Returns:
        The `Problem`.

    Example:
        >>> import mpec_npl as mn
        >>> mn.load("three_firm_entry", rn=4).truth
        {'rs': 1.0, 'rn': 4.0}
    """
    script = read_formulation(formulation)
    # The problem may go to a worker, and the file's other names need not travel with it.
    used = {k: v for k, v in script.names.items() if k in ("formulation", "from_data")}
    script = Script(script.path, used)
    problem, from_data = _build(script, arguments, {}), None
    if "from_data" in script.names:
        from_data = partial(_implied, script, arguments, problem.columns.extra)
    name, build = Path(script.path).stem, partial(_build, script)
    return problem.with_origin(Origin(name, defaults(script), arguments, build, from_data))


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


def _implied(
    script: Script, arguments: Mapping[str, Any], extra: tuple[str, ...], frame: pd.DataFrame
) -> Mapping[str, Any]:
    with blame(script.path):
        try:
            implied = script.names["from_data"](frame, {**defaults(script), **arguments})
        except KeyError as error:
            if (name := error.args[0]) not in extra:
                raise
            raise InputError(
                f"Found no column {name!r} in the data, which {Path(script.path).stem} needs. Say "
                f"which to use with --column {name}=NAME."
            ) from None
    if not isinstance(implied, Mapping) or not implied.keys() <= defaults(script).keys():
        raise InputError(
            f"from_data() in {script.path} must return a dict of arguments of formulation()."
        )
    return implied


def _build(script: Script, arguments: Mapping[str, Any], implied: Mapping[str, Any]) -> Problem:
    name, known = Path(script.path).stem, defaults(script)
    arguments, how, values = split_arguments(arguments, known)
    for key, value in arguments.items():
        if key not in known:
            raise unknown(f"argument of {name}", key, [*known, *_about_types(key)])
        _check_kind(key, value, known[key])
    for key in known.keys() - arguments.keys():
        if known[key] is inspect.Parameter.empty:
            raise InputError(f"{name} needs the argument {key}: --set {key}=VALUE.")
    with blame(script.path):
        problem = script.names["formulation"](**{**arguments, **implied})
        if not isinstance(problem, Problem):
            raise InputError(f"formulation() in {script.path} must return a Problem.")
        problem = _with_types(problem, how, values) if how else problem
        if not problem.space.pending:
            problem.model  # noqa: B018 - binding runs the author's functions, so do it under blame
    return problem


def _about_types(key: str) -> list[str]:
    """The arguments of types that `key` may be a slip for."""
    return difflib.get_close_matches(key, ["types", *OPTIONS], cutoff=0.75)


def _with_types(problem: Problem, how: Mapping[str, Any], values: Mapping[str, Any]) -> Problem:
    how = {"types": 1, **how}
    typed = problem.with_types(**how)
    added = [name for name in typed.parameters if name not in problem.parameters]
    many: dict[str, Any] = {**how, "types": 9, "equilibria": None}
    for name, value in values.items():
        if name in added:
            typed = typed.update(name, value=value)
        elif name not in problem.with_types(**many).names:
            raise unknown("argument, or parameter of the types,", name, added)
        elif how["types"] > 1:  # as where a study fits fewer types than it simulates
            warnings.warn(f"{name} is not used with {how['types']} types.", stacklevel=2)
    return typed


def _check_kind(name: str, value: object, default: object) -> None:
    """Catch text where the default shows that a number is meant."""
    if isinstance(default, bool) and not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    numeric = isinstance(default, Real) and not isinstance(default, bool)
    if numeric and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}.")
