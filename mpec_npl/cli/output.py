"""Standard output, kept for the answer alone when a program will read it."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

import typer


@contextmanager
def aside(active: bool) -> Iterator[None]:
    """Send whatever is printed to standard error, be it by us, by a user's file or by C code."""
    with ExitStack() as stack:
        if active:
            with suppress(OSError, ValueError):  # streams with no descriptor, as in a notebook
                sys.stdout.flush()
                out, saved = sys.stdout.fileno(), os.dup(sys.stdout.fileno())
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, out)
                stack.callback(_flush_c_streams)
                os.dup2(sys.stderr.fileno(), out)
            stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_c_streams() -> None:
    import ctypes

    with suppress(OSError, TypeError):  # Windows has no one C library
        ctypes.CDLL(None).fflush(None)


def print_json(content: Any) -> None:
    """Strict JSON."""
    print(json.dumps(content, allow_nan=False, indent=1))


def conclude(answer: Any, as_json: bool, success: bool, form: str = "text") -> None:
    """Print an answer that has `to_dict`, and end with status 1 unless it is a success."""
    if as_json:
        print_json(answer.to_dict())
    elif form == "text" or not hasattr(answer, "tables"):
        print(answer)
    else:
        print("\n\n".join(render(table, form) for table in answer.tables()))
    raise typer.Exit(int(not success))


def render(table: Any, form: str) -> str:
    """A table in a format. CSV has no place for its title and notes, which go to standard error."""
    if form == "csv":
        print(*filter(None, [table.title, *table.notes]), sep="\n", file=sys.stderr)
    return str(getattr(table, f"to_{form}")())
