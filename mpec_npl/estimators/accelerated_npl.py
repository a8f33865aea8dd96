"""The NPL fixed point as a root of R(P) = P − φ(P), by three general solvers of equations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.errors import check_count
from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.npl_mapping import npl_jacobian, npl_step, quick_step
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.npl import PseudoLikelihood
from mpec_npl.estimators.task import Task


@dataclass(frozen=True, kw_only=True)
class _WithHistory(PseudoLikelihood):
    history: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("history", self.history, 1, 1000)


@dataclass(frozen=True, kw_only=True)
class Anderson(_WithHistory):
    """The NPL fixed point by Anderson mixing.

    Args:
        history: How many past iterates are mixed.
    """

    name: ClassVar[str] = "anderson"

    def iterates(self, task: Task) -> Iterator[Step]:
        return schemes.inexactly(schemes.anderson(task, quick_step, self.history), self.tolerance)


@dataclass(frozen=True, kw_only=True)
class BroydenNPL(_WithHistory):
    """The NPL fixed point by Broyden's method.

    Args:
        history: How many updates are kept before the method restarts.
    """

    name: ClassVar[str] = "broyden-npl"
    history: int = 50

    def iterates(self, task: Task) -> Iterator[Step]:
        return schemes.inexactly(schemes.broyden(task, quick_step, self.history), self.tolerance)


@dataclass(frozen=True, kw_only=True)
class NewtonNPL(PseudoLikelihood):
    """The NPL fixed point by Newton's method, which finds saddles too."""

    name: ClassVar[str] = "newton-npl"
    max_iterations: int = 100

    def iterates(self, task: Task) -> Iterator[Step]:
        return schemes.inexactly(schemes.newton(task, npl_step, npl_jacobian), self.tolerance)
