"""One line on a terminal that says what a long computation is doing.

It appears on standard error once the work has taken two seconds, and is erased when it ends.
Nothing is written to a file, a pipe or a notebook, nor by a worker process.
"""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

DELAY = 2.0
_REFRESH = 0.25

#: The label and the latest news of each activity under way, the outermost first.
_activities: ContextVar[list[list[str]] | None] = ContextVar("activities", default=None)


@contextmanager
def activity(label: str = "", *, show: bool = True) -> Iterator[None]:
    """Name a piece of work. An outermost one that does not `show` hides all those inside it."""
    under_way = _activities.get()
    if under_way is not None:
        under_way.append([label, ""])
        try:
            yield
        finally:
            under_way.pop()
        return
    under_way = [[label, ""]]
    token, done, display = _activities.set(under_way), threading.Event(), None
    try:
        if show and _is_watched():
            display = threading.Thread(target=_display, args=(under_way, done), daemon=True)
            display.start()
        yield
    finally:
        _activities.reset(token)
        done.set()
        if display and display.is_alive():
            display.join()


def report(news: str) -> None:
    """Say how far the innermost activity has come."""
    if under_way := _activities.get():
        under_way[-1][1] = news


def _is_watched() -> bool:
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    with suppress(AttributeError, ValueError):  # no standard error, or a closed one
        return sys.stderr.isatty()
    return False


def _display(under_way: list[list[str]], done: threading.Event) -> None:
    began = time.monotonic()
    if done.wait(DELAY):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        while not done.is_set():
            minutes, seconds = divmod(int(time.monotonic() - began), 60)
            words = ": ".join(word for pair in list(under_way) for word in pair if word)
            line = f"{minutes}:{seconds:02}  {words or 'computing'}  (Ctrl-C stops it)"
            live.update(Text(line, no_wrap=True, overflow="ellipsis"), refresh=True)
            done.wait(_REFRESH)
