"""Digests of everything that determines a fit, so that stored rows are reused but never mixed."""

import ast
import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from mpec_npl.estimators.base import Estimator
from mpec_npl.loading import formulations
from mpec_npl.problem import Problem


def canonical(value: Any) -> Any:
    """A value as JSON holds it, written one way: 4.0 is 4, and a tuple or an array is a list."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if isinstance(value, Mapping):
        return {str(key): canonical(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [canonical(entry) for entry in value]
    if hasattr(value, "to_dict"):  # the text of a large DataFrame leaves rows out
        return canonical(value.to_dict())
    return str(value) if isinstance(value, Path) else repr(value)


def digest(*values: Any) -> str:
    """128 bits, in hexadecimal."""
    return hashlib.sha256(json.dumps(canonical(values), sort_keys=True).encode()).hexdigest()[:32]


def named_file(value: Any, folder: Path) -> Path | None:
    """The file that a value names, relative to `folder`. A bare word names none."""
    if not isinstance(value, Path) and not (isinstance(value, str) and {*value} & {*"./\\"}):
        return None
    try:
        path = folder / Path(value).expanduser()
        return path if path.is_file() else None
    except (OSError, ValueError, RuntimeError):  # text that is no path at all
        return None


def problem_digest(problem: Problem, file: Path, arguments: Mapping[str, Any]) -> str:
    """The formulation's code and arguments, the files that they name, and what came of them.

    The parameters and the equilibrium reveal a change that the text does not, such as one in a
    module that the formulation imports.
    """
    values = {name: _content(value) for name, value in arguments.items()}
    parameters = [dataclasses.astuple(parameter) for parameter in problem.parameters.values()]
    return digest([*_sources(file, set())], values, parameters, problem.equilibrium().round(6))


def estimator_digest(estimator: Estimator, file: Path | None) -> str:
    """The class and all of its options, and for a user's class the code that defines it."""
    options = {f.name: _content(getattr(estimator, f.name)) for f in dataclasses.fields(estimator)}
    code: list[Any] = [*_sources(file, set())] if file else []
    for kind in type(estimator).__mro__:
        if kind.__module__.partition(".")[0] not in ("mpec_npl", "abc", "builtins"):
            written = (  # `dataclass` makes the other special methods
                entry
                for name, entry in vars(kind).items()
                if name == "__post_init__" or not name.startswith("__")
            )
            code += [_content(entry) for entry in written if hasattr(entry, "__code__")]
    return digest(type(estimator).__name__, options, code)


def _content(value: Any) -> Any:
    """What a value stands for: a file's content, a function's code, or else itself."""
    if isinstance(code := getattr(value, "__code__", value), CodeType):
        if code.co_filename.endswith(".py") and (file := named_file(code.co_filename, Path())):
            # Without the files that it names: a script may name its own output.
            return [code.co_qualname, next(_sources(file, set()))]
        return [code.co_code.hex(), code.co_names, [_content(c) for c in code.co_consts]]
    file = named_file(value, Path())
    return [*_sources(file, set())] if file else value


def _sources(file: Path, seen: set[Path]) -> Iterator[str]:
    """A file's digest and, for Python, those of the formulations and files that its text names.

    Comments, docstrings and layout do not count.
    """
    if (file := file.resolve()) in seen:
        return
    seen.add(file)
    if file.suffix != ".py":
        with file.open("rb") as stream:
            yield hashlib.file_digest(stream, "sha256").hexdigest()
        return
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        yield digest(file.read_bytes().hex())
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    yield digest(ast.unparse(tree))
    shipped = formulations()
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
            found = shipped.get(text) or named_file(text, file.parent) or named_file(text, Path())
            if found:
                yield from _sources(found, seen)
