"""A second place from which to climb the likelihood, and the choice between the climbs."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.iteration.schemes import warm_up
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Conditions
from mpec_npl.numerics.resources import OutOfTimeError


def warm_point(task: Task, *, near: bool = False) -> Conditions:
    """A few accelerated NPL steps: near the manifold, but perhaps in another basin.

    `near` asks for many, where whatever follows is far dearer.
    """
    step = warm_up(task, 60, 1e-7) if near else warm_up(task, 12, 1e-2)
    return task.model.conditions(step.theta, step.response.unknowns(step.theta))


def best_fit(attempts: Iterator[tuple[str, Fit]]) -> Fit:
    """The highest fit, of those that converged if any did. Its details list them all by start."""
    fits: dict[str, Fit] = {}
    try:
        fits.update(attempts)
    except (OutOfTimeError, FloatingPointError, np.linalg.LinAlgError):
        if not fits:
            raise
    best = max(fits.values(), key=lambda fit: (fit.status == Status.CONVERGED, fit.criterion))
    listed = {k: {"status": fit.status, "iterations": fit.iterations} for k, fit in fits.items()}
    return dataclasses.replace(best, details={**best.details, "ascents": listed})
