"""Every public name is in the API reference, with its arguments, its result and an example."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import mpec_npl as mn

ROOT = Path(__file__).parents[1]
ITEMS = re.findall(r"^- `(\w+)`(.*(?:\n  .*)*)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
PUBLIC = [name for name in mn.__all__ if callable(getattr(mn, name))]
MEMBERS = [(name, member) for name, rest in ITEMS for member in re.findall(r"`(\w+)`", rest)]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "mpec_npl").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def lacking(thing):
    """The arguments and the result that a docstring does not describe."""
    text = inspect.getdoc(thing) or ""
    if not text or not callable(thing):
        return [] if text else ["a docstring"]
    if inspect.isclass(thing) and ("Attributes:" in text or issubclass(thing, Exception)):
        return []  # users get these, and need not build them
    entries = " ".join(re.findall(r"^ {4}([\w*\\, ]+):", text, re.M))
    signature = inspect.signature(thing)
    names = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    missing = [name for name in names if name not in re.findall(r"\w+", entries)]
    # Where there are no arguments, the first line says what is returned.
    returns = names and not inspect.isclass(thing) and signature.return_annotation is not None
    return missing + (["Returns:"] if returns and "Returns:" not in text else [])


def test_the_reference_lists_every_public_name():
    assert sorted(name for name, _ in ITEMS) == sorted({*mn.__all__} - {"__version__"})


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_arguments_a_result_and_an_example(name):
    thing = getattr(mn, name)
    assert lacking(thing) == []
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(thing))
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize(("name", "member"), MEMBERS)
def test_a_listed_member_has_arguments_and_a_result(name, member):
    assert lacking(getattr(getattr(mn, name), member)) == []


@pytest.mark.parametrize("module", MODULES)
def test_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=flags)
    assert (failed, attempted > 0) == (0, True)
