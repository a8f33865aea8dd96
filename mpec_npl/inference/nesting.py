"""Whether one model holds another's equilibrium, as a likelihood-ratio test requires."""

from collections.abc import Mapping

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.task import Task
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem


def reproduces(problem: Problem, near: Mapping[str, float], ccp: Array) -> bool:
    """Whether P = Ψ(θ, P) at some θ in the bounds, which is sought from the values `near`."""
    if ccp.shape != problem.space.shape:
        return False
    theta = problem.box.clip(np.array([near[name] for name in problem.names]))
    # With P itself for counts, the pseudo-likelihood is highest where Ψ(θ, P) = P.
    task = Task(problem.model, ccp, problem.box, theta, ccp)
    with computing(problem.space.size):
        return bool(np.abs(task.psi(task.best_theta(ccp), ccp) - ccp).max() < 1e-6)
