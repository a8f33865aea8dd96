"""One iteration of a sequential estimator: θ is chosen given P, and then P is updated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.iteration.operators import Operator
from mpec_npl.models.interface import Response


@dataclass(frozen=True, eq=False)
class Step:
    """θ chosen at the CCPs `ccp`, and the next CCPs, `image`.

    `operator` gave the image, if one did. `restrained` says that a safeguard cut the step short.
    """

    theta: Array
    ccp: Array
    image: Array
    operator: Operator | None = None
    restrained: bool = False

    @cached_property
    def change(self) -> float:
        """The largest change in a probability."""
        return float(np.abs(self.image - self.ccp).max())


@dataclass(frozen=True, eq=False, kw_only=True)
class PsiStep(Step):
    """A step that keeps Ψ(·, P), from which its derivatives follow."""

    response: Response
