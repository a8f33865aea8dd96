"""Checks that every part of a study's specification shares."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpec_npl.errors import InputError
from mpec_npl.models.parameters import Parameter


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where bad input was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def check_text(name: str, value: Any, *, line: bool = True) -> None:
    """Refuse what is not text, or would steer a terminal."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {value!r}.")
    allowed = "" if line else "\n\t"
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in allowed for c in value):
        raise InputError(f"{name} holds a control character: {value!r}. Remove it.")


def number(name: str, value: Any) -> float:
    """A finite value of a parameter or a quantity."""
    return Parameter(name, value, fixed=True).initial
