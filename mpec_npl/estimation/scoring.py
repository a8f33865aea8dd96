"""The one scorer. It trusts nothing that an estimator says about its own answer."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mpec_npl.estimators import registry
from mpec_npl.estimators.base import Estimator, Fit, Status
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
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


def authority(estimator: Estimator, *hooks: str) -> Estimator:
    """Who answers for hooks: the estimator, or if it only names a target, that target's method."""
    inherited = all(getattr(type(estimator), hook) is getattr(Estimator, hook) for hook in hooks)
    return registry.method(estimator.target) if inherited and estimator.target else estimator


def judge(estimator: Estimator, task: Task, fit: Fit) -> Judged:
    """Check a claim of success afresh, against the equations that define the estimator."""
    status, pseudo, residual, absurd = Status(fit.status), math.nan, math.nan, False
    if np.isfinite(fit.theta).all() and np.isfinite(fit.ccp).all():
        psi = task.psi(fit.theta, fit.ccp)
        terms = task.likelihood.holding(fit.theta, fit.ccp).at(fit.theta, log(psi))
        pseudo, residual = terms.value, float(np.abs(psi - fit.ccp).max())
        # By weight, since one unobserved type may rule out what only the others do.
        absurd = bool(psi[terms.weights > 1e-20].min(initial=1) < 1e-50)

    def overrule(verdict: Status, reason: str) -> Judged:
        changed = dataclasses.replace(fit, status=verdict, message=reason)
        return Judged(changed, verdict, pseudo, residual, absurd)

    if not status.success:
        return Judged(fit, status, pseudo, residual, absurd)
    if math.isnan(residual):
        return overrule(Status.DIVERGED, "The estimate is not finite.")
    if absurd:
        return overrule(Status.DIVERGED, "The estimate rules out choices that are in the data.")
    outside = np.abs(task.box.clip(fit.theta) - fit.theta)
    if outside.any() and (outside > 1e-6 * task.scale).any():
        return overrule(Status.INFEASIBLE, "The estimate lies outside the bounds.")
    equations = authority(estimator, "equations", "optimality").equations(task, fit, residual)
    try:
        for name, error, otherwise in equations:
            if not error <= max(1e-6, 10 * estimator.tolerance):
                return overrule(otherwise, f"It stopped where its {name} is off by {error:.1e}.")
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        return overrule(Status.DIVERGED, f"Its defining equations cannot be checked: {error}.")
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
