"""Users' problems and estimators, pickled by value for workers. None of it is ever stored."""

import dataclasses
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle

from mpec_npl.errors import InputError
from mpec_npl.study.design.fingerprints import is_own


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        if value is dataclasses.MISSING:  # a dataclass's fields know it by identity
            return getattr, (dataclasses, "MISSING")
        return super().reducer_override(value)


def unpack(packed: bytes) -> Any:
    """What `pack` made in this same run."""
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise InputError(
            f"A worker cannot load the study's code: {type(error).__name__}: {error}. "
            "Install there whatever the formulation and the estimators import."
        ) from error


def pack(value: object) -> bytes:
    """A value, with the code of its functions and classes that came from a script."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(value)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"It cannot be sent to workers: {error}. Keep open files, locks and solvers out of "
            "its file's global variables."
        ) from error
    return stream.getvalue()


@contextmanager
def by_value(*values: object) -> Iterator[None]:
    """Send along the user's modules that define these objects, or the functions that they hold.

    A cluster may not have those modules.
    """
    held = [entry for value in values for entry in vars(value).values() if callable(entry)]
    classes = [base for value in values for base in type(value).__mro__]
    own = []
    for name in {getattr(code, "__module__", "") for code in (*held, *classes)}:
        file = getattr(sys.modules.get(name), "__file__", None)
        if is_own(file) and name not in cloudpickle.list_registry_pickle_by_value():
            own.append(sys.modules[name])
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
