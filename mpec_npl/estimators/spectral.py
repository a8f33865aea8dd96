"""The spectral algorithm (Aguirregabiria and Marcoux 2019, §4.3). From P₀ = P̂, repeat:

1. Compute the residual R = P − φ(P) of the sample NPL mapping.
2. Take the step length σ from the last changes in P and R (their equations 16–18).
3. P ← P − σR, with a non-monotone line search in both directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.npl_mapping import quick_step
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.npl import PseudoLikelihood
from mpec_npl.estimators.task import Task


@dataclass(frozen=True, kw_only=True)
class Spectral(PseudoLikelihood):
    """The NPL fixed point by spectral residual steps (Aguirregabiria and Marcoux 2019).

    Args:
        step: The step length: their equation 16, 17 or 18.
        line_search: Whether to use the non-monotone line search.
    """

    name: ClassVar[str] = "spectral"
    step: schemes.StepLength = "barzilai-borwein"
    line_search: bool = True

    def iterates(self, task: Task) -> Iterator[Step]:
        steps = schemes.spectral(task, quick_step, self.step, self.line_search)
        return schemes.inexactly(steps, self.tolerance)
