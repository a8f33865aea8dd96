"""The approximate fixed point algorithm (Kasahara and Shimotsu 2009, §6).

From the two-step estimate θ₀, repeat:

1. Solve P_j = Ψ(θ_j, P_j), and take G_j = dP/dθ = (I − Ψ_P)⁻¹ Ψ_θ there.
2. θ_{j+1} = argmax ℓ(θ, ln [P_j + G_j (θ − θ_j)]).

Step 2 solves no equilibrium. At a limit its first-order condition is the likelihood's, so the limit
is the MLE. A step that would lower the likelihood itself is shortened.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import logsumexp

from mpec_npl.arrays import Array
from mpec_npl.estimators.manifold import Chart
from mpec_npl.estimators.nfxp import NFXP
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.ascent import Expansion

# Below this share of P_j, the bracket falls exponentially, and so stays positive.
_KNOT = 0.1


@dataclass(frozen=True, kw_only=True)
class AFXP(NFXP):
    """The MLE by the approximate fixed point algorithm (Kasahara and Shimotsu 2009).

    The search over θ uses the tangent of the equilibrium, which is solved once an iteration.
    """

    name: ClassVar[str] = "afxp"
    accuracy: ClassVar[float] = 1e-11
    max_iterations: int = 200

    def step(self, task: Task, chart: Chart) -> tuple[Array, float]:
        point = chart.point
        objective = partial(_likelihood, task, point, point.scores(chart.directions[1:]))
        step = task.maximise(objective, point.theta) - point.theta
        return step, float(chart.slope[1:] @ step)

    def is_last(self, chart: Chart, step: Array) -> bool:
        # The error shrinks by a factor a step, where Newton's method would square it.
        return chart.is_negligible(step, 1e2 * self.tolerance**2)


def _likelihood(task: Task, point: Conditions, scores: Array, theta: Array) -> Expansion:
    """ℓ(θ, ln [P + G (θ − θ_j)]) around the equilibrium `point`, for scores G / P, (K, N, A, S)."""
    ratio = 1 + np.tensordot(theta - point.theta, scores, 1)
    safe = np.maximum(ratio, _KNOT)
    logs = point.log_ccp + np.log(safe) + (ratio / safe - 1)
    logs -= logsumexp(logs, axis=1, keepdims=True)
    changes = scores / safe
    changes -= (changes * np.exp(logs)).sum(axis=2, keepdims=True)
    terms, directions = task.likelihood.at(theta, logs), (np.eye(len(theta)), changes)
    rows = changes.reshape(len(theta), -1)
    curvature = (rows * terms.weights.ravel()) @ rows.T + terms.curvature(*directions)
    return Expansion(terms.value, terms.scores(*directions) @ terms.observed, curvature)
