"""Outcomes that the user defines as functions of states and actions, such as consumer surplus."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.errors import InputError
from mpec_npl.models.authored import Names, as_array, call, frozen

#: `outcome(x, a)`, written as a game's features are. It may also take `theta`, a dict.
Outcome: TypeAlias = Callable[..., Any]

# The pairs of state and action profile that are evaluated at once, and the most profiles.
_PIECE, _MOST_PROFILES = 2_000_000, 2**20


def read_outcomes(outcomes: object) -> dict[str, Outcome]:
    """Check a user's outcomes."""
    if outcomes is None:
        return {}
    if not isinstance(outcomes, Mapping) or not all(map(callable, outcomes.values())):
        raise InputError(
            'outcomes must give functions by name, as in {"open": lambda x, a: sum(a) > 0}.'
        )
    return {str(name): outcome for name, outcome in outcomes.items()}


def expected_outcome(name: str, outcome: Outcome, scenario: Scenario, ccp: Array) -> Array:
    """E[outcome(x, a) | x] when each player chooses by its row of `ccp`: (S,)."""
    space = scenario.model.space
    players, actions, size = ccp.shape
    if actions**players > _MOST_PROFILES:
        raise InputError(
            f"{name} would be summed over {actions**players:,} profiles of actions, and the limit "
            f"is {_MOST_PROFILES:,}. Use fewer players, or the outcomes that are built in."
        )
    if "theta" in inspect.signature(outcome).parameters:
        outcome = partial(_with_theta, outcome, Names("parameter", scenario.parameters.items()))
    a = [
        frozen(own[None])
        for own in np.meshgrid(*[space.actions] * players, indexing="ij", sparse=True)
    ]
    expected, step = np.empty(size), max(1, _PIECE // actions**players)
    for first in range(0, size, step):
        some, shape = slice(first, first + step), (-1, *[1] * players)
        x = ((k, frozen(values[some].reshape(shape))) for k, values in space.columns.items())
        table = as_array(call(f"{name}(x, a)", outcome, Names("state variable", x), a), name)
        try:
            table = np.broadcast_to(table, (len(expected[some]), *[actions] * players))
        except ValueError:
            raise InputError(f"{name}(x, a) must be computed elementwise.") from None
        for own in ccp[::-1, :, some]:
            chances = own.T.reshape(-1, *[1] * (table.ndim - 2), actions)
            # An action that cannot be taken may have no outcome at all.
            table = (np.where(chances > 0, table, 0) * chances).sum(axis=-1)
        expected[some] = table
    if not np.isfinite(expected).all():
        state = int(np.isfinite(expected).argmin())
        raise InputError(f"{name}(x, a) is not finite at {space.describe(state)}. Mend it there.")
    return expected


def _with_theta(outcome: Outcome, theta: Names, x: Names, a: list[Array]) -> Any:
    names = [name for name in inspect.signature(outcome).parameters if name != "theta"]
    return outcome(theta=theta, **dict(zip(names, (x, a), strict=False)))
