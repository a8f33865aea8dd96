"""Types as arguments of any formulation: `--set types=2 --set shift=rs --set shift2=0.5`."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from mpec_npl.errors import InputError

OPTIONS = ("shift", "vary", "normal", "shares", "initial", "equilibria")
# The names that the types' own parameters can have.
_ADDED = re.compile(r"sigma|share\d*_.+|.*\D([2-9]|[1-9]\d+)")


def split_arguments(
    arguments: Mapping[str, Any], own: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The formulation's arguments, those of `with_types`, and true values of what the types add.

    A name among the formulation's `own` arguments is always the formulation's.
    """
    others = {name: value for name, value in arguments.items() if name not in own}
    how = {name: value for name, value in others.items() if name in ("types", *OPTIONS)}
    if "types" not in how:
        # A stationary first state has a meaning with one type too.
        for name in how.keys() - ({"initial"} if how.get("initial") == "stationary" else set()):
            raise InputError(f"{name} says how types of market differ. Add types=2, or more.")
    values = {name: v for name, v in others.items() if "types" in how and _ADDED.fullmatch(name)}
    return {k: v for k, v in arguments.items() if k not in how and k not in values}, how, values
