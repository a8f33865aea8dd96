"""Calling the functions that a model's author wrote."""

import traceback
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mpec_npl.errors import InputError, unknown

_ELEMENTWISE = (
    " The states and actions are arrays that cover every case at once: use sum(a), np.where, "
    "np.maximum and np.log in place of np.sum(a), if, max and math.log."
)
_UNTRACED = (
    " The derivatives of that function cannot be traced. On parameters and probabilities, use "
    "arithmetic, dense arrays and the functions of mpec_npl.math."
)
# Fragments of NumPy's messages, and the mistake that each betrays.
_HINTS = {
    "truth value of an array": _ELEMENTWISE,
    "converted to Python scalars": _ELEMENTWISE,
    "inhomogeneous shape": _ELEMENTWISE,
    "read-only": " Leave x and a as they are: write y = y + 1 in place of y += 1.",
    "ufunc": _UNTRACED,
    "Symbol": _UNTRACED,
    "dtype('O')": _UNTRACED,
}


class Names(dict[str, Any]):
    """Values by name, for an author's function. A misspelt name gets a hint."""

    def __init__(self, kind: str, values: Iterable[tuple[str, Any]]) -> None:
        super().__init__(values)
        self._kind = kind

    def __missing__(self, name: object) -> Any:
        raise unknown(self._kind, name, self)


def call(signature: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run an author's function. What it raises becomes one `InputError` that says where."""
    if not callable(function):
        raise InputError(f"Give a function {signature}, not this {type(function).__name__}.")
    try:
        with np.errstate(all="ignore"):  # the caller says in which state a NaN arose
            return function(*arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        hint = next((hint for fragment, hint in _HINTS.items() if fragment in str(error)), "")
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise InputError(f"{signature} failed{where}: {cause}.{hint}") from error


def as_array(values: Any, what: str, dtype: type | None = float) -> Any:
    """An author's numbers as an array."""
    try:
        return np.asarray(values, dtype=dtype)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a rectangular array of numbers.") from None


def frozen(array: Any) -> Any:
    """A view that an author's function cannot change."""
    view = array.view()
    view.flags.writeable = False
    return view
