"""The methods of a study: an estimator, and how it is started and reported."""

import dataclasses
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mpec_npl.errors import InputError, check_count, unknown
from mpec_npl.estimators import first_stage
from mpec_npl.estimators.base import Estimator
from mpec_npl.estimators.registry import describe, resolve
from mpec_npl.inference import variance
from mpec_npl.study.design import models
from mpec_npl.study.design.checks import check_text
from mpec_npl.study.design.command import Command, check_command, make_command
from mpec_npl.study.design.fingerprints import (
    digest,
    estimator_digest,
    library_digest,
)

MAX_METHODS = 200
MAX_REPLICATIONS = 1_000_000
MAX_STARTS = 1000

SHARED = ("starts", "first_stage", "se")
KEYS = (
    "method",
    "command",
    "label",
    "options",
    *SHARED,
    "replications",
    "radius",
    "where",
    *models.KEYS,
)
_CHOICES = {"first_stage": first_stage.KINDS, "se": (*variance.KINDS, "none")}


@dataclass(frozen=True)
class Recipe:
    """What a worker needs to fit one method. `settings` are keywords of `estimate`."""

    estimator: Estimator
    settings: dict[str, Any]
    radius: bool

    @property
    def kind(self) -> Literal["npl", "mle", "other"]:
        """Which estimator the method computes, where others compute it too."""
        return self.estimator.target or "other"


class Entry:
    """One of a study's methods, from its checked table. Making it runs a user's file.

    `shared` holds the study's own settings. `model` has the keys that change the model to fit, and
    `most` is the method's limit on replications.
    """

    def __init__(self, table: Mapping[str, Any], shared: Mapping[str, Any], folder: Path) -> None:
        options = table.get("options", {})
        if "command" in table:
            estimator: Estimator = make_command(table["command"], options, folder)
            name = shlex.join(map(str, table["command"]))
        else:
            estimator = resolve(table["method"], options, folder)
            name = describe(estimator)
        settings = {key: table.get(key, shared[key]) for key in SHARED}
        settings["se"] = None if settings["se"] == "none" else settings["se"]
        self.recipe = Recipe(estimator, settings, table.get("radius", False))
        if self.recipe.radius and self.recipe.kind != "npl":
            raise InputError(
                "radius is that of the NPL mapping at its fixed point. Ask it of a method that "
                "seeks that point, such as spectral."
            )
        self.model = {key: table[key] for key in models.KEYS if table.get(key)}
        self.description = f"{name} ({models.describe_model(self.model)})" if self.model else name
        self.label = table.get("label", "").strip() or self.description
        self.most = int(table.get("replications") or MAX_REPLICATIONS)
        own = re.match(r"(.+?\.py):", str(table.get("method")).strip())
        self._file = folder / own[1] if own and isinstance(table["method"], str) else None

    def at(self, values: Mapping[str, Any]) -> tuple[Recipe, str]:
        """The recipe for the cell that has these values, and its fingerprint."""
        recipe = self.recipe
        if isinstance(command := recipe.estimator, Command):
            command = command.at(values)
            recipe, code = dataclasses.replace(recipe, estimator=command), command.fingerprint()
        else:
            code = self._code
        return recipe, digest(code, recipe.settings, recipe.radius, library_digest())

    @cached_property
    def _code(self) -> str:
        return estimator_digest(self.recipe.estimator, self._file)


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse a bad value of a key that both a study and a method may set."""
    for key, most in (("starts", MAX_STARTS), ("replications", MAX_REPLICATIONS)):
        if (key, str(value := settings.get(key, 1))) not in (
            ("starts", "auto"),
            ("replications", "None"),
        ):
            check_count(key, value, 1, most)
    for key, choices in _CHOICES.items():
        value = settings.get(key, choices[0])
        if not (isinstance(value, str) and value in choices) and (key, value) != ("se", None):
            raise unknown(f"value of {key}", value, choices)


def as_table(method: Any) -> dict[str, Any]:
    """A method's checked keys, whether it was given as a table, a name or an Estimator."""
    table = dict(method) if isinstance(method, Mapping) else {"method": method}
    for key in table:
        if key not in KEYS:
            error = unknown("key of a method", key, KEYS)
            raise InputError(
                f"{error} An estimator's options go in `options`, and the study's own keys above "
                "the first table."
            )
    if "command" in table:
        check_command(table["command"])
        if "method" in table:
            raise InputError("Give a method's name or its command, not both.")
    elif not isinstance(table.get("method"), str | Estimator):
        raise InputError('A method needs its name, as in method = "npl".')
    if not isinstance(table.get("options", {}), Mapping):
        raise InputError("options must be a table, as in options = { steps = 2 }.")
    if not isinstance(table.get("radius", False), bool):
        raise InputError(f"radius must be true or false, not {table['radius']!r}.")
    check_text("label", table.get("label", ""))
    check_settings(table)
    models.check_model(table)
    return table
