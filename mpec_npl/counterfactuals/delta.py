"""How figures move with θ while P stays an equilibrium, and their errors by the delta method."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.scenario import Scenario

# A difference moves no ln P by more than the first, nor θ by more than the second of its unit.
_STEP, _LONGEST = 1e-4, 1e-2


def natural_units(scenario: Scenario, covariance: Array) -> Array:
    """A step for each parameter, (K,): its standard error, or else what moves some ln P by one."""
    units: Array = np.sqrt(covariance.diagonal())
    if not (units > 0).all():
        _, theta, ccp = scenario
        scores = scenario.model.space.scores(scenario.model.respond(ccp).tangent(theta), ccp)
        largest = np.abs(scores).reshape(len(theta), -1).max(axis=1)
        units = np.where(units > 0, units, 1 / np.where(largest > 0, largest, 1))
    return units


def slopes(
    figures: Callable[..., Array], scenarios: Sequence[Scenario], steps: Sequence[Array]
) -> Array:
    """The change in `figures(*scenarios)` in each of K directions, (K, ...).

    Row k of a scenario's `steps` is its dθ in direction k. dP = (I − Ψ_P)⁻¹ Ψ_θ dθ is exact, and
    the figures are differenced centrally along (dθ, dP).
    """
    rows = []
    for moves in zip(*map(_moves, scenarios, steps), strict=True):
        size = _STEP / max(_STEP / _LONGEST, *(np.abs(scores).max() for _, scores in moves))
        ahead, behind = (
            figures(
                *(
                    Scenario(problem, theta + h * d_theta, ccp * (1 + h * scores))
                    for (problem, theta, ccp), (d_theta, scores) in zip(
                        scenarios, moves, strict=True
                    )
                )
            )
            for h in (size, -size)
        )
        rows.append((ahead - behind) / (2 * size))
    return np.array(rows)


def _moves(scenario: Scenario, steps: Array) -> Iterator[tuple[Array, Array]]:
    """Each dθ with its d ln P, (N, A, S)."""
    _, theta, ccp = scenario
    response = scenario.model.respond(ccp)
    changes = response.jacobian(theta).solve(steps @ response.tangent(theta), tolerance=1e-8)
    for d_theta, change in zip(steps, changes, strict=True):
        yield d_theta, scenario.model.space.scores(change, ccp)


def standard_errors(slopes: Array, covariance: Array, sizes: Array) -> Array:
    """√(g′Vg) for slopes g (K, ...) of figures of these sizes.

    NaN where a figure moves with a parameter that has no variance.
    """
    lacking = np.isnan(covariance.diagonal())
    variances = np.einsum("k...,kl,l...->...", slopes, np.nan_to_num(covariance), slopes)
    unknown = (np.abs(slopes[lacking]) > 1e-7 * sizes).any(axis=0)
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0)))
