"""The API reference: each item of the lists in api.md becomes its docstrings."""

import inspect
import re

import mpec_npl

ITEM = re.compile(r"^- `(\w+)`(.*(?:\n  .*)*)", re.MULTILINE)


def directive(item):
    name, members = item[1], ", ".join(re.findall(r"`(\w+)`", item[2]))
    value = getattr(mpec_npl, name)
    if inspect.ismodule(value):
        lines = [f".. py:module:: mpec_npl.{name}", "", inspect.getdoc(value)]
        for member in members.split(", "):
            lines += ["", f".. autofunction:: mpec_npl::{name}.{member}"]
    elif inspect.isclass(value):
        lines = [f".. autoclass:: mpec_npl.{name}", f"   :members: {members}" * bool(members)]
    elif callable(value):
        lines = [f".. autofunction:: mpec_npl.{name}"]
    else:
        lines = [f".. py:data:: {name}", "   :module: mpec_npl", "", f"   {item[2].lstrip(': ')}"]
    return "\n".join(["", "```{eval-rst}", *lines, "```", ""])


def expand(app, name, source):
    if name == "api":
        source[0] = ITEM.sub(directive, source[0])


def setup(app):
    app.connect("source-read", expand)
