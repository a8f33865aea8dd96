"""The errors that users see, and the wording that they share."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the mend. A method that fails raises nothing.

    Example:
        >>> import mpec_npl as mn
        >>> try:
        ...     mn.method("spectrel")
        ... except mn.InputError as error:
        ...     print(str(error).partition(" Choose")[0])
        Unknown method 'spectrel'. Did you mean 'spectral'?
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a hint."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    close = close or difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def check_count(name: str, value: object, least: int, most: int) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= value.__index__() <= most:
        raise InputError(f"{name} must be between {least:,} and {most:,}, not {value}.")


def check_seed(seed: object) -> None:
    """Refuse what cannot seed a generator."""
    check_count("seed", seed, 0, 2**64)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == module
        cause = "is not installed" if absent else f"is installed but does not load ({error})"
        raise InputError(
            f"{purpose} needs {module}, which {cause}. Run pip install --upgrade {module}, "
            f'or in a clone of mpec-npl pip install ".[{extra}]".'
        ) from error
