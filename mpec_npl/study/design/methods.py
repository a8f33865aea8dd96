"""The methods of a study: an estimator, and how it is started and reported."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from mpec_npl.errors import InputError, check_count, unknown
from mpec_npl.estimators import first_stage
from mpec_npl.estimators.base import Estimator
from mpec_npl.estimators.registry import describe, resolve
from mpec_npl.study.design.fingerprints import digest, estimator_digest, library_digest

MAX_METHODS = 200
MAX_REPLICATIONS = 1_000_000
MAX_STARTS = 1000

SHARED = ("starts", "first_stage", "se")
KEYS = ("method", "label", "options", *SHARED, "replications", "radius", "where")
_CHOICES = {"first_stage": first_stage.KINDS, "se": ("expected", "outer", "cluster", "none")}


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


@dataclass(frozen=True)
class Entry:
    """One of a study's methods, with its label and its fingerprint."""

    label: str
    recipe: Recipe
    fingerprint: str


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse a bad value of a key that both a study and a method may set."""
    for key, most in (("starts", MAX_STARTS), ("replications", MAX_REPLICATIONS)):
        check_count(key, settings.get(key, 1), 1, most)
    for key, choices in _CHOICES.items():
        value = settings.get(key, choices[0])
        if not (isinstance(value, str) and value in choices) and (key, value) != ("se", None):
            raise unknown(f"value of {key}", value, choices)


def check_text(name: str, value: Any, *, line: bool = True) -> None:
    """Refuse what is not text, or would steer a terminal."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {value!r}.")
    allowed = "" if line else "\n\t"
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in allowed for c in value):
        raise InputError(f"{name} holds a control character: {value!r}. Remove it.")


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
    if not isinstance(table.get("method"), str | Estimator):
        raise InputError('A method needs its name, as in method = "npl".')
    if not isinstance(table.get("options", {}), Mapping):
        raise InputError("options must be a table, as in options = { steps = 2 }.")
    if not isinstance(table.get("radius", False), bool):
        raise InputError(f"radius must be true or false, not {table['radius']!r}.")
    check_text("label", table.get("label", ""))
    check_settings(table)
    return table


def build(table: Mapping[str, Any], shared: Mapping[str, Any], folder: Path) -> Entry:
    """Make the estimator, which runs a user's file. `shared` holds the study's own settings."""
    estimator = resolve(table["method"], table.get("options", {}), folder)
    settings = {key: table.get(key, shared[key]) for key in SHARED}
    settings["se"] = None if settings["se"] == "none" else settings["se"]
    recipe = Recipe(estimator, settings, table.get("radius", False))
    if recipe.radius and recipe.kind != "npl":
        raise InputError(
            "radius is that of the NPL mapping at its fixed point. Ask it of a method that seeks "
            "that point, such as spectral."
        )
    own = isinstance(table["method"], str) and re.match(r"(.+?\.py):", table["method"].strip())
    code = estimator_digest(estimator, folder / own[1] if own else None)
    label = table.get("label", "").strip() or describe(estimator)
    return Entry(label, recipe, digest(code, settings, recipe.radius, library_digest()))
