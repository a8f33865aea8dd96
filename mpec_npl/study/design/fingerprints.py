"""Digests of everything that determines a fit, so that stored rows are reused but never mixed."""

import ast
import dataclasses
import dis
import hashlib
import json
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from numbers import Integral, Real
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mpec_npl.estimators.base import Estimator
from mpec_npl.loading import formulations
from mpec_npl.problem import Problem
from mpec_npl.version import __version__

_LIBRARY = Path(__file__).parents[2]
# These determine no fit. A shipped formulation counts towards the cells that use it.
_NOT_COUNTED = ("cli/", "report/", "study/statistics/", "formulations/")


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
    if isinstance(value, FunctionType):  # its text holds an address, which differs in every run
        return value.__qualname__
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


def is_own(file: str | None) -> bool:
    """Whether a module's file is the user's, and no part of Python or of an installed package."""
    installed = [str(_LIBRARY), *(sysconfig.get_path(k) for k in ("stdlib", "purelib", "platlib"))]
    if not file or "site-packages" in Path(file).parts:
        return False
    return not any(map(Path(file).is_relative_to, installed))


@cache
def library_digest(root: Path = _LIBRARY) -> str:
    """The source of mpec-npl, which can change while its version stays."""
    files = {path.relative_to(root).as_posix(): path for path in root.rglob("*.py")}
    texts = {
        k: path.read_text("utf-8") for k, path in files.items() if not k.startswith(_NOT_COUNTED)
    }
    return digest(__version__, texts)


def problem_digest(problem: Problem, file: Path, arguments: Mapping[str, Any]) -> str:
    """The formulation's code and arguments, the files that they name, and its parameters."""
    values = content(arguments)
    parameters = [dataclasses.astuple(parameter) for parameter in problem.parameters.values()]
    return digest([*_sources(file, set())], values, parameters)


def estimator_digest(estimator: Estimator, file: Path | None) -> str:
    """The class and all of its options, and for a user's class the code that defines it."""
    options = {f.name: getattr(estimator, f.name) for f in dataclasses.fields(estimator)}
    return digest(content([type(estimator), options, file]))


def content(value: Any) -> Any:
    """What a value stands for, as JSON, and the same in every run.

    A file stands for its content, and an object for its class and state. A user's function stands
    for its code and all that it can read: defaults, enclosing variables and global ones.
    """
    seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id from being reused

    def of(value: Any) -> Any:
        if isinstance(value, str | Path) and (file := named_file(value, Path())):
            return [*_sources(file, set())]
        if value is None or isinstance(value, str | Path | Real | np.generic):
            return canonical(value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if type(value) in (list, tuple):
            return [*map(of, value)]
        if type(value) is dict:
            return {str(key): of(value[key]) for key in sorted(value, key=str)}
        if isinstance(value, set | frozenset):
            return sorted(digest(content(entry)) for entry in value)
        if id(value) in seen:
            return ["again", seen[id(value)][0]]
        seen[id(value)] = len(seen), value
        return of(_parts(value))

    try:
        return of(value)
    except RecursionError:  # too deep to compare, so it equals nothing and is fitted in every run
        return uuid.uuid4().hex


def _parts(value: Any) -> Any:
    """What an object is made of."""
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        return file if is_own(file) else value.__name__
    if isinstance(value, CodeType):
        return [(step.opname, step.argval) for step in dis.get_instructions(value)]
    if isinstance(value, FunctionType | type):
        # A class made by calling `type` on an estimator claims to come from abc.
        module = (
            None if value.__module__ in ("__main__", "abc") else sys.modules.get(value.__module__)
        )
        theirs = module is not None and not is_own(getattr(module, "__file__", None))
        name = [value.__module__ if theirs else "", value.__qualname__]
        if isinstance(value, type):
            return name if theirs else [name, value.__bases__, _written(value)]
        enclosed = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that was never set
                enclosed.append(cell.cell_contents)
        return [name, enclosed] if theirs else [name, enclosed, *_code(value)]
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if isinstance(value, property):
        return value.fget
    if hasattr(value, "to_csv"):
        return digest(value.to_csv())
    try:
        recipe = value.__reduce_ex__(4)  # how pickle would rebuild it
    except Exception:
        return [type(value), getattr(value, "__dict__", None)]
    return (
        recipe
        if isinstance(recipe, str)
        else [[*p] if isinstance(p, Iterator) else p for p in recipe]
    )


def _written(kind: type) -> dict[str, Any]:
    """A class's own methods and constants, without those that Python and `dataclass` add."""
    return {
        name: entry
        for name, entry in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
        or (
            isinstance(entry, FunctionType)
            and entry.__code__.co_qualname.endswith(f"{kind.__name__}.{name}")
        )
    }


def _code(function: FunctionType) -> list[Any]:
    """Its instructions, defaults and attributes, the global variables it reads, and its file."""
    code, reads = function.__code__, set[str]()
    nested = [code]
    for inner in nested:
        nested += [constant for constant in inner.co_consts if isinstance(constant, CodeType)]
        reads |= {
            step.argval for step in dis.get_instructions(inner) if step.opname == "LOAD_GLOBAL"
        }
    values = {name: function.__globals__[name] for name in reads & function.__globals__.keys()}
    file = named_file(code.co_filename, Path()) if code.co_filename.endswith(".py") else None
    # Without the files that it names: a script may name its own output.
    text = next(_sources(file, set())) if file else None
    return [code, function.__defaults__, function.__kwdefaults__, vars(function), values, text]


def _sources(file: Path, seen: set[Path]) -> Iterator[str]:
    """A file's digest and, for Python, those of the files that it names and the user's modules
    that it imports.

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
        for module in _imported(node):
            with suppress(ImportError, ValueError):
                found = getattr(find_spec(module), "origin", None)
                if is_own(found) and (found := named_file(found, Path())):
                    yield from _sources(found, seen)


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom) and node.module and not node.level:
        return [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
