"""Strict JSON, and files that are replaced whole or not at all."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpec_npl.errors import InputError


def plain(value: Any) -> Any:
    """A value in JSON's own types. NaN and infinity become None, and other objects their text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if value is None or isinstance(value, int) else str(value)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which takes its place once written."""
    target = Path(path)
    special = target.exists() and not target.is_file()  # such as /dev/stdout
    # Beside the file that a link leads to, which may be on another disk.
    final = Path(os.path.realpath(target))
    draft = target if special else final.with_name(f".{os.getpid()}.{target.name}")
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if not special:
            draft.replace(final)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place."
        ) from None
    finally:
        if not special:
            with suppress(OSError):
                draft.unlink()
