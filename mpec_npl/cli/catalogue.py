"""`list`."""

import dataclasses
import inspect
import textwrap
from typing import Annotated, Any

import typer

from mpec_npl.cli.options import Json
from mpec_npl.cli.output import print_json
from mpec_npl.errors import unknown
from mpec_npl.storage import plain


def list_catalogue(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Describe this one in full.")
    ] = None,
    as_json: Json = False,
) -> None:
    """The shipped formulations, methods and studies."""
    catalogue = _catalogue()
    if name is not None:
        known = [key for entries in catalogue.values() for key in entries]
        if name not in known:
            raise unknown("formulation, method or study", name, known)
        catalogue = {kind: {name: e[name]} for kind, e in catalogue.items() if name in e}
    if as_json:
        print_json(plain(catalogue))
        return
    for kind, entries in catalogue.items():
        print(f"{kind.capitalize()}" if name is None else "", end="\n" if name is None else "")
        for key, entry in entries.items():
            if name is None:
                summary = " ".join(entry["description"].split("\n\n")[0].split())
                head = f"  {key:25}"
                print(textwrap.fill(summary, 100, initial_indent=head, subsequent_indent=" " * 27))
            else:
                pairs = ", ".join(f"{k}={v}" for k, v in entry["defaults"].items())
                print(f"{key}: {entry['description']}" + f"\n\nDefaults: {pairs}" * bool(pairs))


def _catalogue() -> dict[str, dict[str, dict[str, Any]]]:
    from mpec_npl.estimators.registry import METHODS, find_class
    from mpec_npl.loading import defaults, formulations, read_formulation
    from mpec_npl.study.design.specification import Study, studies

    def entry(text: str | None, values: dict[str, Any]) -> dict[str, Any]:
        return {"description": inspect.cleandoc(text or ""), "defaults": values}

    def options(kind: type) -> dict[str, Any]:
        fields = dataclasses.fields(kind)
        return {f.name: {} if f.default is dataclasses.MISSING else f.default for f in fields}

    scripts = {name: read_formulation(name) for name in formulations()}
    classes = {name: find_class(name) for name in METHODS}
    return {
        "formulations": {k: entry(s.names["__doc__"], defaults(s)) for k, s in scripts.items()},
        "methods": {name: entry(kind.__doc__, options(kind)) for name, kind in classes.items()},
        "studies": {name: entry(Study.load(name).description, {}) for name in studies()},
    }
