"""Users' problems and estimators, pickled by value for workers. None of it is ever stored."""

import dataclasses
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

from mpec_npl.errors import InputError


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
def by_value(kind: type) -> Iterator[None]:
    """Send along the user's own modules that define a class, which a cluster may not have."""
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    own = []
    for name in {base.__module__ for base in kind.__mro__}:
        file = getattr(sys.modules.get(name), "__file__", None)
        known = name.startswith("mpec_npl.") or name in cloudpickle.list_registry_pickle_by_value()
        if file and not known and not any(map(Path(file).is_relative_to, installed)):
            own.append(sys.modules[name])
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
