"""The estimate that `verify` is asked about, and the NPL fixed point that it claims to be."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.efficiency import asymptotic_covariance, neighbourhood, unidentified
from mpec_npl.diagnostics.fixed_points import FixedPoint
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import read_values
from mpec_npl.estimators.base import log_likelihood
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.problem import Problem

# θ may miss a fixed point by a typed fourth decimal plus this share of a standard error ...
_TYPED, _SHARE_OF_SE = 1e-4, 0.01
# ... and a probability by this much.
_TYPED_CCP = 1e-3


class Claim(NamedTuple):
    """The estimate to check. `fault` says so if plain NPL gave it without converging."""

    theta: Array
    ccp: Array | None
    fault: str = ""


def read_claim(
    problem: Problem, sample: Sample, theta: Mapping[str, float] | None, ccp: Any
) -> Claim:
    """A user's estimate, checked; without one, that of plain NPL."""
    if theta is None:
        if ccp is not None:
            raise InputError("CCPs are checked together with their estimate. Give theta too.")
        npl = estimate(problem, sample, "npl", se=None)
        fault = f"Plain NPL gave no estimate ({npl.status}). {npl.message} {npl.status.advice}"
        return Claim(np.array(list(npl.theta.values())), npl.ccp, "" if npl.success else fault)
    values = read_values(problem, theta, "theta")
    if missing := [name for name in problem.names if name not in values]:
        raise InputError(f"theta lacks {', '.join(missing)}. Give every free parameter, or fix it.")
    ccp = None if ccp is None else problem.space.read_ccp(ccp, "ccp")
    return Claim(problem.vector(values), ccp)


def own_equilibria(
    problem: Problem, sample: Sample, claim: Claim, guesses: list[Array]
) -> list[Array]:
    """Equilibria of the claimed θ, the likeliest first: from its own CCPs, if it has any."""
    if not np.isfinite(claim.theta).all():
        return []
    guesses = guesses if claim.ccp is None else [claim.ccp]
    found = (solve_equilibrium(problem.model, claim.theta, guess) for guess in guesses)
    ccps = [point.ccp for point in found if point]
    return sorted(ccps, key=lambda ccp: -log_likelihood(sample.counts, ccp))


class Nearest(NamedTuple):
    """A fixed point, why the claim is not it, and the eigenvalues of V_MLE⁻¹ V_NPL − I there."""

    point: FixedPoint
    fault: str
    unidentified: dict[str, str]
    excess: Array


def nearest_point(
    problem: Problem, sample: Sample, claim: Claim, points: list[FixedPoint]
) -> Nearest | None:
    """The fixed point that the claim comes closest to. Of equally close ones, the best."""

    def distance(point: FixedPoint) -> float:
        apart = 0.0 if claim.ccp is None else np.abs(claim.ccp - point.ccp).max()
        return float(max(np.abs(claim.theta - point.theta).max(), apart, _TYPED))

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
    allowed = _TYPED + _SHARE_OF_SE * np.sqrt(spread.diagonal())
    miss = np.abs(claim.theta - point.theta)
    worst, fault = int(np.argmax(miss / allowed)), ""
    off = not (miss <= allowed).all()
    if off and any(np.allclose(point.theta.round(k), claim.theta, 0, 1e-12) for k in (2, 3)):
        fault = (
            "It has too few decimals to be checked, though an NPL fixed point rounds to it. "
            "Give four or more."
        )
    elif off:
        fault = (
            f"It is not an NPL fixed point: at the nearest one found, {problem.names[worst]} is "
            f"{point.theta[worst]:.5f}, not {claim.theta[worst]:.5f}. The iterations may have "
            "stopped early, or the model or the data may differ."
        )
    elif claim.ccp is not None and (apart := np.abs(claim.ccp - point.ccp).max()) > _TYPED_CCP:
        fault = (
            f"θ is that of an NPL fixed point, but the CCPs differ from its own by {apart:.2g}. "
            "Check the order of their players and states."
        )
    return Nearest(point, fault, reasons, excess)
