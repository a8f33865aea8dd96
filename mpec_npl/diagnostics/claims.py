"""The estimate that `verify` is asked about, and the NPL fixed point that it claims to be."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.conventions import ccp_hint, players_first, theta_by_name, theta_hint
from mpec_npl.diagnostics.efficiency import asymptotic_covariance, neighbourhood, unidentified
from mpec_npl.diagnostics.fixed_points import FixedPoint
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import read_values
from mpec_npl.estimators.task import Task
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.models.interface import Conditions
from mpec_npl.problem import Problem
from mpec_npl.tables import significant

# θ may miss a fixed point by this share of a standard error, and by one in its last typed digit ...
_SHARE_OF_SE = 0.01
# ... unless that digit hides more than this share of a standard error and of θ itself.
_ROUNDING_OF_SE, _ROUNDING_OF_VALUE = 0.04, 1e-4
# A probability may miss by this much.
_TYPED_CCP = 1e-3
_UNEXPLAINED = "The iterations may have stopped early, or the model or the data may differ."


class Claim(NamedTuple):
    """The estimate to check. `fault` says so if plain NPL gave it without converging."""

    theta: Array
    ccp: Array | None
    fault: str = ""


def read_claim(problem: Problem, sample: Sample, theta: Any, ccp: Any) -> Claim:
    """A user's estimate, checked; without one, that of plain NPL."""
    if theta is None:
        if ccp is not None:
            raise InputError("CCPs are checked together with their estimate. Give theta too.")
        npl = estimate(problem, sample, "npl", starts=1, se=None)
        fault = f"Plain NPL gave no estimate ({npl.status}). {npl.message} {npl.status.advice}"
        return Claim(np.array(list(npl.theta.values())), npl.ccp, "" if npl.success else fault)
    values = read_values(problem, theta_by_name(problem.names, theta), "theta")
    if missing := [name for name in problem.names if name not in values]:
        raise InputError(f"theta lacks {', '.join(missing)}. Give every free parameter, or fix it.")
    ccp = None if ccp is None else problem.space.read_ccp(players_first(problem.space, ccp), "ccp")
    return Claim(problem.vector(values), ccp)


def own_equilibria(task: Task, claim: Claim, guesses: list[Array]) -> list[Conditions]:
    """Equilibria of the claimed θ, the likeliest first: from its own CCPs, if it has any."""
    if not np.isfinite(claim.theta).all():
        return []
    guesses = guesses if claim.ccp is None else [claim.ccp]
    found = (solve_equilibrium(task.model, claim.theta, guess) for guess in guesses)
    return sorted(filter(None, found), key=task.loglik, reverse=True)


def last_digits(theta: Array) -> Array:
    """A unit in the last digit of each number, written as briefly as it can be."""
    return np.array(
        [
            10.0 ** int(Decimal(repr(x)).normalize().as_tuple().exponent)
            for x in np.nan_to_num(theta).tolist()
        ]
    )


class Nearest(NamedTuple):
    """A fixed point, why the claim is not it, and the eigenvalues of V_MLE⁻¹ V_NPL − I there."""

    point: FixedPoint
    fault: str
    unidentified: dict[str, str]
    excess: Array


def nearest_point(
    problem: Problem, sample: Sample, task: Task, claim: Claim, points: list[FixedPoint]
) -> Nearest | None:
    """The fixed point that the claim comes closest to. Of equally close ones, the best."""

    def distance(point: FixedPoint) -> float:
        apart = 0.0 if claim.ccp is None else np.abs(claim.ccp - point.ccp).max()
        return float(max((np.abs(claim.theta - point.theta) / task.scale).max(), apart, 1e-4))

    if not points:
        return None
    point = min(points, key=distance)
    near = neighbourhood(problem, point.theta, point.ccp, sample)
    try:
        reasons = unidentified(problem, near)
        spread = asymptotic_covariance(near, "npl")
        information = near.moment(near.equilibrium_scores, near.equilibrium_scores)
        excess = np.linalg.eigvals(information @ spread).real - 1
    except (FloatingPointError, np.linalg.LinAlgError):
        reason = "I − Ψ_P is singular at the fixed point, so its precision is unknown."
        reasons = dict.fromkeys(problem.names, reason)
        spread, excess = np.zeros((len(point.theta),) * 2), np.zeros(len(point.theta))
    se, digit = np.sqrt(spread.diagonal()), last_digits(claim.theta)
    rounding = np.maximum(_ROUNDING_OF_SE * se, _ROUNDING_OF_VALUE * np.abs(claim.theta))
    slack = _SHARE_OF_SE * se + 1e-6 * task.scale
    miss = np.abs(claim.theta - point.theta)
    times_allowed = miss / (slack + np.minimum(digit, rounding))
    worst, fault = int(np.argmax(times_allowed)), ""
    name, off = problem.names[worst], not (times_allowed <= 1).all()
    exact, typed = (significant(values[worst], se[worst]) for values in (point.theta, claim.theta))
    if off and (miss <= slack + digit / 2).all():
        fault = (
            "It has too few decimals to be checked, though an NPL fixed point rounds to it. "
            f"Give more: there {name} is {exact}."
        )
    elif off:
        hints = (theta_hint(problem.names, claim.theta, p.theta, slack + digit) for p in points)
        fault = (
            f"It is not an NPL fixed point: at the nearest one found, {name} is {exact}, not "
            f"{typed}. "
        ) + next(filter(None, hints), _UNEXPLAINED)
    elif claim.ccp is not None and (apart := np.abs(claim.ccp - point.ccp).max()) > _TYPED_CCP:
        fault = (
            f"θ is that of an NPL fixed point, but the CCPs differ from its own by {apart:.2g}. "
        ) + (ccp_hint(problem.space, claim.ccp, point.ccp) or "Check their order.")
    return Nearest(point, fault, reasons, excess)
