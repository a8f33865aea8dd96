"""A build of IPOPT: CasADi's, cyipopt's or an executable. Each is the judge of its own options."""

import ctypes
import os
import re
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import metadata
from typing import Any, NamedTuple, Protocol

from mpec_npl.errors import InputError
from mpec_npl.estimators.mpec.ipopt import DEFAULTS, Point, Solution, Watch
from mpec_npl.estimators.mpec.nlp import Nlp

_REASON = re.compile(
    r"^(?:Setting: |Tried to set |Read Option: ).*|(?<=Exception message: ).*", re.MULTILINE
)


class Solver(Protocol):
    """IPOPT on one NLP with one set of options, for any number of solves."""

    def run(self, point: Point, watch: Watch) -> Solution:
        """Solve from a point. The answer is in the units that IPOPT saw."""


class Trial(NamedTuple):
    """Whether IPOPT ran with some options, and what it printed."""

    accepted: bool
    printed: str


class Build(ABC):
    """One compiled IPOPT. Subclasses are frozen dataclasses, so that equal ones share a cache."""

    @abstractmethod
    def trial(self, options: Mapping[str, Any]) -> Trial:
        """Take one step on a parabola: a missing linear solver shows only in a solve."""


class Library(Build):
    """A build that is given an NLP's functions, and not a file."""

    @abstractmethod
    def solver(self, nlp: Nlp, options: Mapping[str, Any]) -> Solver:
        """Set it up for an NLP."""


def _try(build: Build, options: Mapping[str, Any]) -> Trial:
    return build.trial({**DEFAULTS, "max_iter": 1, "print_level": 5, **options})


@cache
def version(build: Build) -> str:
    """The version that IPOPT itself announces when it runs."""
    printed = _try(build, {}).printed
    if not (found := re.search(r"This is Ipopt version ([^\s,]+)", printed)):
        raise InputError(f"This IPOPT cannot solve a trial problem. It says: {printed.strip()}")
    return found[1]


@lru_cache(typed=True)
def check_option(build: Build, name: str, value: int | float | str) -> None:
    """Raise `InputError`, with IPOPT's own reason, unless the build takes the option."""
    accepted, printed = _try(build, {name: value})
    if not accepted:
        reason = f" It says: {found[0].strip()}" if (found := _REASON.search(printed)) else ""
        raise InputError(
            f"IPOPT has no option {name}, or this build of it does not take {value!r} there. "
            f"See the list of options in IPOPT's manual.{reason}"
        )


@cache
def cyipopt_shares_library_name() -> bool:
    """Whether cyipopt's IPOPT may go by the name of CasADi's. `cyipopt-wheels` renames its own."""
    names = ("cyipopt", "cyipopt-wheels")
    return [name for name in names if any(metadata.distributions(name=name))] != ["cyipopt-wheels"]


@contextmanager
def captured() -> Iterator[Callable[[], str]]:
    """Keep what C code prints. The function that is yielded gives all that is new."""
    runtime = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    position = 0

    def read() -> str:
        nonlocal position
        runtime.fflush(None)
        file.seek(position)
        printed = file.read()
        position += len(printed)
        return printed.decode(errors="replace")

    runtime.fflush(None)
    kept = os.dup(1)
    with tempfile.TemporaryFile(buffering=0) as file:
        os.dup2(file.fileno(), 1)
        try:
            yield read
        finally:
            runtime.fflush(None)
            os.dup2(kept, 1)
            os.close(kept)
