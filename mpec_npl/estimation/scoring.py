"""The one scorer. It trusts nothing that an estimator says about its own answer."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Fit, Status, Task, log_likelihood
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.resources import OutOfTimeError, time_limit


class Judged(NamedTuple):
    """A fit with the status that it has earned."""

    fit: Fit
    status: Status
    pseudo_loglik: float
    residual: float
    #: Whether it rules out choices that were made, as after θ has blown up.
    absurd: bool = False

    @property
    def criterion(self) -> float:
        """What ranks the starts: the estimator's own criterion, or else the pseudo-likelihood."""
        value = self.pseudo_loglik if self.fit.criterion is None else self.fit.criterion
        return value if math.isfinite(value) else -math.inf


def authority(estimator: Estimator, hook: str) -> Estimator:
    """Who answers for a hook: the estimator, or if it only names a target, that target's method."""
    inherited = getattr(type(estimator), hook) is getattr(Estimator, hook)
    return registry.method(estimator.target) if inherited and estimator.target else estimator


def judge(estimator: Estimator, task: Task, fit: Fit) -> Judged:
    """Check a claim of convergence afresh: P = Ψ(θ, P), and the first-order condition."""
    status, pseudo, residual, absurd = Status(fit.status), math.nan, math.nan, False
    if np.isfinite(fit.theta).all() and np.isfinite(fit.ccp).all():
        psi = task.psi(fit.theta, fit.ccp)
        pseudo, residual = log_likelihood(task.counts, psi), float(np.abs(psi - fit.ccp).max())
        absurd = bool(psi[task.counts > 0].min() < 1e-50)

    def overrule(verdict: Status, reason: str) -> Judged:
        changed = dataclasses.replace(fit, status=verdict, message=reason)
        return Judged(changed, verdict, pseudo, residual, absurd)

    allowed = max(1e-6, 10 * estimator.tolerance)
    if status.success and math.isnan(residual):
        return overrule(Status.DIVERGED, "The estimate is not finite.")
    if status.success and absurd:
        return overrule(Status.DIVERGED, "The estimate rules out choices that are in the data.")
    if status.success and np.abs(task.box.clip(fit.theta) - fit.theta).max() > 1e-6:
        return overrule(Status.INFEASIBLE, "The estimate lies outside the bounds.")
    if status == Status.CONVERGED:
        if residual > allowed:
            return overrule(Status.INFEASIBLE, f"It stopped with a residual of {residual:.1e}.")
        try:
            distance = authority(estimator, "optimality").optimality(task, fit)
        except (FloatingPointError, np.linalg.LinAlgError):
            distance = math.nan
        if not distance <= allowed:
            reason = f"It stopped where its first-order condition is off by {distance:.1e}."
            return overrule(Status.DIVERGED, reason)
    return Judged(fit, status, pseudo, residual, absurd)


def equilibrium_of(task: Task, judged: Judged, limit: float | None = None) -> Conditions | None:
    """An equilibrium of the estimate, solved from the estimator's own P.

    In a large game that can take minutes, so a fit that ran into its time `limit` gets only a
    tenth as long again, or one second.
    """
    if math.isnan(judged.residual):
        return None
    seconds = max(limit / 10, 1.0) if limit and judged.status == Status.TIMEOUT else None
    try:
        with time_limit(seconds):
            return solve_equilibrium(task.model, judged.fit.theta, judged.fit.ccp)
    except OutOfTimeError:
        return None
