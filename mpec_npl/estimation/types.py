"""What an estimate says of the unobserved types, and what a reader must be warned of."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.estimation.result import Result
from mpec_npl.likelihood.base import log
from mpec_npl.likelihood.histories import Histories
from mpec_npl.likelihood.mixture import Mixture
from mpec_npl.models.types.model import TypedModel
from mpec_npl.problem import Problem
from mpec_npl.storage import plain

# Types whose probabilities differ by less than this share of themselves have merged.
_ALIKE = 0.01
# A type has vanished if it holds less than this part of one market.
_NO_MARKET = 0.1
# First states are far from stationary if a test at this level says so, and this share is misplaced.
_LEVEL, _MISPLACED = 0.001, 0.05


def posteriors(model: TypedModel, sample: Sample, theta: Array, ccp: Array) -> Array:
    """Each market's probability of each type, given its history: (H, markets)."""
    mixture = Mixture(model, Histories.of(sample))
    return mixture.by_market(mixture.at(theta, log(ccp)).posteriors)


def criteria(result: Result, markets: int) -> dict[str, float]:
    """AIC and BIC, of which the lower is the better. Markets are BIC's observations."""
    deviance, parameters = -2 * result.loglik, len(result.theta)
    return {"aic": deviance + 2 * parameters, "bic": deviance + math.log(markets) * parameters}


def about_types(result: Result, sample: Sample, refit: Callable[[Problem], Result]) -> Result:
    """The result with `details["types"]` and their warnings. `refit` estimates a simpler model."""
    problem = result._own_problem
    assert problem is not None
    if not isinstance(model := problem.model, TypedModel):
        return result
    details: dict[str, Any] = {"count": model.space.types, "initial": model.initial}
    warnings = list(_too_short(model, sample))
    theta = np.array(list(result.theta.values()))
    if math.isfinite(result.residual):
        markets = posteriors(model, sample, theta, result.ccp).sum(axis=1)
        distinct, faults = _collapse(model, sample, result.ccp, markets)
        details |= {"shares": markets / sample.markets, "distinct": distinct}
        details |= criteria(result, sample.markets)
        slopes = model.design.slope_names()  # which may only separate, as in any logit
        if faults:
            fewer = problem._with_type_count(distinct)
            simpler = refit(fewer) if fewer.names else None
            details["simpler"] = simpler and simpler.to_dict()
            warnings.append(" ".join([*faults, _describe(distinct, simpler)]))
        elif open_names := [k for k in result.unidentified if k in model.added and k not in slopes]:
            warnings.append(
                f"These data do not identify the types: {', '.join(open_names)} could take other "
                "values. Use a longer panel, fewer types, or fewer differences between them."
            )
        if model.initial == "stationary" and math.isfinite(result.loglik):
            warnings += _not_stationary(model, sample, theta, result.ccp)
        warnings += _first_states_ignored(model, sample)
    return dataclasses.replace(
        result,
        warnings=(*warnings, *result.warnings),
        details={**result.details, "types": plain(details)},
    ).of(problem)


def _too_short(model: TypedModel, sample: Sample) -> Iterator[str]:
    """H probabilities with H − 1 shares need 2H − 1 choices, and persistence three periods."""
    types, longest = model.space.types, np.bincount(sample.market).max()
    free = 2 if model.design.normal else types
    needed = max(3, math.ceil((2 * free - 1) / model.space.players))
    if types > 1 and longest < needed:
        data = "A cross-section" if longest == 1 else f"A panel of {longest} periods"
        yield (
            f"{data} is too short to identify {types} types from how choices persist, which takes "
            f"{needed} periods. What is estimated of them rests on the model's functional form."
        )


def _collapse(
    model: TypedModel, sample: Sample, ccp: Array, markets: Array
) -> tuple[int, list[str]]:
    """How many types are really there, and in words what has become of the others."""
    seen = sample.counts.any(axis=(0, 1))
    logs = np.log(model.space.split(ccp)[..., seen] + 1e-6).reshape(len(markets), -1)
    if model.design.normal:
        merged = len(markets) > 1 and np.ptp(logs, axis=0).max() < _ALIKE
        return (
            (1, ["The types have merged: sigma has gone to zero."]) if merged else (len(logs), [])
        )
    alike = np.array([np.abs(logs - own).max(axis=1) < _ALIKE for own in logs])
    count, group = csgraph.connected_components(alike)
    groups, faults = [np.flatnonzero(group == g) for g in range(count)], []
    for members in groups:
        names = " and ".join(map(str, members + 1))
        if len(members) > 1:
            faults.append(
                f"Types {names} have merged: they play alike, and their shares mean nothing."
            )
        elif markets[members].sum() < _NO_MARKET:
            faults.append(
                f"The share of type {names} has gone to zero, so its parameters mean nothing."
            )
    return sum(int(markets[members].sum() >= _NO_MARKET) for members in groups), faults


def _describe(types: int, simpler: Result | None) -> str:
    model = "one type" if types == 1 else f"{types} types"
    if simpler is None:
        return f"The data show {model}."
    if not simpler.success:
        return f"The simpler model, with {model}, ended as {simpler.status}."
    values = ", ".join(f"{name} = {value:.5g}" for name, value in simpler.theta.items())
    return f"The simpler model, with {model}, has loglik {simpler.loglik:.4f} at its MLE: {values}."


def _first_states(sample: Sample) -> tuple[Array, Array]:
    """Each market's kind, and its first state within that kind."""
    size = sample.space.size // len(sample.space.kinds)
    kind, first = np.divmod(sample.state[np.flatnonzero(np.diff(sample.market, prepend=-1))], size)
    return kind, first


def _first_states_ignored(model: TypedModel, sample: Sample) -> list[str]:
    """A warning if the default left out first states that could tell of the type."""
    by_default = model.design.initial == "auto" and model.initial == "none"
    _, first = _first_states(sample)
    dynamic = model.base.has_transitions or model.base.estimates_transitions
    return [
        "Markets are first seen in different states, and those are taken to say nothing of the "
        "type. If earlier choices led to them, that distorts every parameter: use initial=logit. "
        "Otherwise say initial=none."
    ] * bool(by_default and dynamic and np.ptp(first) > 0)


def _not_stationary(model: TypedModel, sample: Sample, theta: Array, ccp: Array) -> list[str]:
    """Compare the first states with the fitted long run, over all kinds of market together."""
    kinds, size = len(sample.space.kinds), sample.space.size // len(sample.space.kinds)
    kind, first = _first_states(sample)
    fitted = model.first_states(theta, ccp).reshape(-1, kinds, size).sum(axis=0)
    expected = np.bincount(kind, minlength=kinds) @ (fitted / fitted.sum(axis=1, keepdims=True))
    observed = np.bincount(first, minlength=size)
    # Rare states are pooled with their neighbours in number, until each cell expects five markets.
    _, cell = np.unique(np.minimum(expected.cumsum(), len(first) - 5) // 5, return_inverse=True)
    cell = np.append(0, cell[:-1])
    expected, observed = np.bincount(cell, expected), np.bincount(cell, observed)
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
    misplaced = np.abs(observed - expected).sum() / 2 / len(first)
    if len(expected) < 2 or special.chdtrc(len(expected) - 1, statistic) > _LEVEL:
        return []
    return [
        f"The markets' first states are far from stationary: {misplaced:.0%} of them would have to "
        "move to match the fitted long run. initial=stationary then distorts every parameter. Use "
        "initial=logit."
    ] * bool(misplaced > _MISPLACED)
