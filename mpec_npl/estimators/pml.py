"""The two-step pseudo maximum likelihood estimator, which is the first step of NPL.

1. Estimate the CCPs, P̂.
2. θ = argmax ℓ(θ, ln Ψ(θ, P̂)).
"""

from dataclasses import dataclass
from typing import ClassVar

from mpec_npl.estimators.npl import PseudoLikelihood


@dataclass(frozen=True, kw_only=True)
class PML(PseudoLikelihood):
    """The two-step estimator: θ maximises Σ ln Ψ(θ, P̂)."""

    name: ClassVar[str] = "pml"

    @property
    def _steps(self) -> int | None:
        return 1
