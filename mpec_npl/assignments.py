"""NAME=VALUE, as the command line and a method's options write it."""

from collections.abc import Iterable
from typing import Any

from mpec_npl.errors import InputError

_WORDS = {"true": True, "false": False, "none": None}


def split_assignments(texts: Iterable[str], what: str) -> dict[str, str]:
    """The text of each name's value."""
    values: dict[str, str] = {}
    for text in filter(str.strip, texts):
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{what} must be written NAME=VALUE, not {text!r}.")
        if values.setdefault(name, value) != value:
            raise InputError(f"{what} gives {name} two values. Leave one out.")
    return values


def read_assignments(texts: Iterable[str], what: str) -> dict[str, Any]:
    """Each name's value, read by `read_value`."""
    return {name: read_value(text) for name, text in split_assignments(texts, what).items()}


def read_value(text: str) -> Any:
    """A number, true, false, none, numbers separated by commas, or else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        numbers = [_number(part) for part in text.strip("[]").rstrip(",").split(",")]
    except ValueError:
        return text
    return numbers if "," in text or text.startswith("[") else numbers[0]


def _number(text: str) -> float:
    text = text.replace("−", "-")  # the minus sign of a typeset table
    try:
        return int(text)
    except ValueError:
        return float(text)
