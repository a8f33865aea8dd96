"""Efficient pseudo-likelihood (Dearing and Blevins 2025), on choice-specific values v.

    Υ(θ) = v − G_v⁻¹ G(θ, v),   with G_v at the last (θ, v)

From the θ and v of one NPL step, repeat:

1. θ_j maximises the likelihood of the CCPs that Υ(θ) implies.
2. v_j = Υ(θ_j).

A payoff that is nonlinear in θ is linearised too, which leaves the limit, the MLE, as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Target
from mpec_npl.estimators.iteration.loop import Sequential
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.manifold import MaximumLikelihood
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Conditions, Model
from mpec_npl.numerics.ascent import Expansion


@dataclass(frozen=True, kw_only=True)
class EPL(MaximumLikelihood, Sequential):
    """Efficient pseudo-likelihood (Dearing and Blevins). Its limit is the MLE.

    Args:
        steps: Stop after this many, instead of at convergence.
    """

    name: ClassVar[str] = "epl"
    max_iterations: int = 200
    steps: int | None = None

    @property
    def target(self) -> Target:
        return None if self.steps else "mle"

    def unsupported(self, model: Model) -> str | None:
        if model.has_values:
            return None
        return "EPL iterates on choice-specific values, and a Mapping has none."

    def iterates(self, task: Task) -> Iterator[Step]:
        first = npl_step(task, task.ccp, None)
        values = first.response.unknowns(first.theta, updated=True)
        point = task.model.conditions(first.theta, values)
        while True:
            shifts = point.solve(-np.vstack([point.residual, point.tangent()]))
            theta = task.maximise(partial(_likelihood, task, point, shifts), point.theta)
            last, point = point, _upsilon(task, point, shifts, theta)
            yield Step(theta, last.ccp, point.ccp)


def _upsilon(task: Task, point: Conditions, shifts: Array, theta: Array) -> Conditions:
    """The point (θ, Υ(θ)), given −G_v⁻¹ G and −G_v⁻¹ G_θ as the rows of `shifts`."""
    values = point.unknowns + shifts[0] + (theta - point.theta) @ shifts[1:]
    return task.model.conditions(theta, values)


def _likelihood(task: Task, point: Conditions, shifts: Array, theta: Array) -> Expansion:
    trial = _upsilon(task, point, shifts, theta)
    terms = task.likelihood.at(theta, trial.log_ccp)
    scores = terms.scores(np.eye(len(theta)), trial.scores(shifts[1:]))
    return Expansion(terms.value, scores @ terms.observed, (scores * terms.expected) @ scores.T)
