"""Run users' Python files: formulations and estimators."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from mpec_npl.errors import InputError


@dataclass(frozen=True)
class Script:
    """A file, and the names that running it defined."""

    path: str
    names: dict[str, Any]

    @staticmethod
    def run(path: Path) -> "Script":
        """Execute the file."""
        try:
            text = decode_source(path.read_bytes())
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"Cannot read {path} as Python source: {error}.") from None
        module = ModuleType(f"mpec_npl_script_{path.stem}")
        module.__file__ = str(path)
        # Dataclasses look their module up. It then goes, so that workers get its code by value.
        sys.modules[module.__name__] = module
        try:
            with blame(str(path)):
                exec(compile(text, str(path), "exec"), module.__dict__)
        finally:
            sys.modules.pop(module.__name__, None)  # gone already if it loaded a file of its name
        # Extensions keep things among the builtins that cannot be sent to a worker.
        return Script(str(path), {k: v for k, v in vars(module).items() if k != "__builtins__"})


@contextmanager
def blame(path: str) -> Iterator[None]:
    """Turn an exception that passed through the file into one line that says where."""
    try:
        yield
    except InputError:
        raise
    except SyntaxError as error:
        where = error.filename or path  # it may lie in a module that the file imports
        raise InputError(f"{where}, line {error.lineno}: {error.msg}.") from error
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        if not lines:
            raise
        raise InputError(f"{path}, line {lines[-1]}: {type(error).__name__}: {error}") from error


def shipped(folder: str, in_checkout: str) -> Path:
    """A folder of the package's own files, whether it is installed or run from a clone."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / in_checkout
