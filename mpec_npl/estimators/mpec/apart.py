"""An IPOPT library in a process of its own.

CasADi and the official cyipopt both ask the loader for `libipopt.so.3`, and a process gives both
the one that it loaded first. So they never share a process. The other process is started once, is
sent each NLP once, reports every iterate, and ends when its input closes.
"""

import atexit
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import IO, Any

from mpec_npl.arrays import Array
from mpec_npl.estimators.mpec.builds import Library, Solver, Trial, captured
from mpec_npl.estimators.mpec.ipopt import Point, Solution, Watch, sudden_end
from mpec_npl.estimators.mpec.nlp import Nlp
from mpec_npl.numerics.resources import computing


@dataclass(frozen=True)
class Apart(Library):
    """The same library, run in another process."""

    library: Library

    def trial(self, options: Mapping[str, Any]) -> Trial:
        trial: Trial = _server(self.library, os.getpid()).ask("trial", options)
        return trial

    def solver(self, nlp: Nlp, options: Mapping[str, Any]) -> Solver:
        return _RemoteSolver(self.library, nlp, options)


class _RemoteSolver:
    def __init__(self, library: Library, nlp: Nlp, options: Mapping[str, Any]) -> None:
        self._library, self.arguments, self.key = library, (nlp, options), next(_keys)
        _server(library, os.getpid()).hold(self)

    def run(self, point: Point, watch: Watch) -> Solution:
        server = _server(self._library, os.getpid())
        server.hold(self)  # in case the process has ended since
        solution: Solution = server.ask("run", self.key, point, watch.units, watch=watch)
        return solution


class _Server:
    """This side of the conversation."""

    def __init__(self, library: Library) -> None:
        self._library, self._lock = library, threading.RLock()
        self._process: Any = None
        self._held: weakref.WeakSet[_RemoteSolver] = weakref.WeakSet()
        atexit.register(self._stop)

    def hold(self, solver: _RemoteSolver) -> None:
        """Have the other process build a solver, and drop those that are no longer in use."""
        with self._lock:
            self._connect()
            if solver not in self._held:
                self.ask("build", solver.key, solver.arguments, [held.key for held in self._held])
                self._held.add(solver)

    def ask(self, *request: Any, watch: Watch | None = None) -> Any:
        """Send a request and await its answer, showing `watch` the iterates meanwhile."""
        with self._lock:
            process = self._connect()
            try:
                _send(process.stdin, (self._library, *request))
                while True:
                    kind, content, printed = pickle.load(process.stdout)
                    print(printed, end="")
                    if kind != "iterate":
                        break
                    _send(process.stdin, watch and watch.proceed(*content))
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                with suppress(subprocess.TimeoutExpired):
                    process.wait(5)
                self._stop()
                raise sudden_end(process.returncode) from None
            except BaseException:
                self._stop()
                raise
        if kind == "error":
            raise content
        return content

    def _connect(self) -> Any:
        if self._process is None or self._process.poll() is not None:
            self._stop()
            self._process = _start()
        return self._process

    def _stop(self) -> None:
        process, self._process = self._process, None
        self._held.clear()
        if process is not None:
            with suppress(OSError), process:
                process.kill()


_keys = itertools.count()


@cache
def _server(library: Library, process: int) -> _Server:
    """A forked process must not talk over its parent, so each has a server of its own."""
    return _Server(library)


def _start() -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.fspath, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent to act on
    )


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> None:
    """The other side: answer requests until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    solvers: dict[int, Solver] = {}

    def tell(kind: str, content: Any) -> Any:
        """Reply, and return the parent's next message."""
        sys.stdout.flush()
        try:
            _send(replies, (kind, content, printed()))
            return pickle.load(requests)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            os._exit(0)

    class Relay(Watch):
        def proceed(self, iteration: int, x: Array) -> bool:
            return bool(tell("iterate", (iteration, x[: len(self.units)])))

    def answer(library: Library, verb: str, *arguments: Any) -> Any:
        if verb == "trial":
            return library.trial(*arguments)
        if verb == "run":
            key, point, units = arguments
            with computing(len(point.x)):
                return solvers[key].run(point, Relay(units))
        key, given, kept = arguments
        for unused in solvers.keys() - kept:
            del solvers[unused]
        solvers[key] = library.solver(*given)
        return None

    with captured() as printed, suppress(EOFError):
        request = pickle.load(requests)
        while True:
            try:
                reply = "answer", answer(*request)
            except Exception as error:
                reply = "error", error
            request = tell(*reply)
