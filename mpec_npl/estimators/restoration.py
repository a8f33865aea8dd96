"""A Newton step among many kinds of market, of which a few are near a fold.

There the tangent is nearly infinite, often in states that no market reaches, and a common line
search would shorten every block's step to nothing. So the others take their step, and these return
to the manifold by best responses at the new θ.
"""

import numpy as np

from mpec_npl.estimators.manifold import Chart, NewtonStep
from mpec_npl.estimators.task import Task
from mpec_npl.models.equilibrium import best_responses
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.jacobian import AFFORDABLE

_MOST_RESTORATIONS, _MOST_RESPONSES, _SETTLED = 12, 100, 1e-5
# Best responses leave an unstable equilibrium. A loss of this much likelihood shows that they did.
_LOSS = 1.0


class Restoration:
    """Takes such steps in a large model, until one fails."""

    def __init__(self, task: Task) -> None:
        model = task.model
        large = model.space.blocks.count > 2 and model.space.dimension > AFFORDABLE
        self._left = _MOST_RESTORATIONS if large and not model.has_one_equilibrium else 0

    def __call__(self, chart: Chart, newton: NewtonStep) -> tuple[Conditions, float] | None:
        """The next point and the length of the step; None where a line search should find them."""
        if not self._left:
            return None
        task, point, model = chart.task, chart.point, chart.task.model
        blocks, change = model.space.blocks, np.append(1, newton.step) @ chart.directions
        trusted = chart.trusted_lengths(change)
        length = min(1.0, float(np.median(trusted)))
        if not (apart := trusted < length).any():
            return None
        theta = task.box.clip(point.theta + length * newton.step)
        ccp = best_responses(model, theta, point.ccp, apart, 1.0, _MOST_RESPONSES, _SETTLED)
        restored = model.respond(ccp).unknowns(theta) - point.unknowns
        step = blocks.scale(change, length * ~apart) + blocks.scale(restored, 1.0 * apart)
        trial = model.conditions(theta, point.unknowns + step)
        if not task.loglik(trial) > chart.loglik - _LOSS:
            self._left = 0
            return None
        self._left -= 1
        return trial, length
