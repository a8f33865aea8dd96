"""What a counterfactual changes: parameters, by value or by a factor, and the model's arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.parameters import Parameter
from mpec_npl.problem import Problem


class Change(NamedTuple):
    """The changed problem and its θ.

    `old` and `new` hold what was changed, by name, and `factors` those of it that were scaled.
    `arguments` names the formulation's arguments among them. `link` is ∂θ_new / ∂θ, (K, K_new).
    """

    problem: Problem
    theta: Array
    old: dict[str, Any]
    new: dict[str, Any]
    factors: dict[str, float]
    arguments: list[str]
    link: Array


def read_change(before: Scenario, changes: object, scale: object, estimated: bool) -> Change:
    """Apply a user's new values and factors. A parameter's name goes before an argument's."""
    problem, values = before.problem, before.parameters
    optional = {name: p.value for name, p in problem.specification.optional_parameters().items()}
    known = {**optional, **problem.origin.arguments, **values}
    new, factors = _by_name(changes, "changes", known), _by_name(scale, "scale", known)
    for name, factor in factors.items():
        if name in new:
            raise InputError(f"{name} is given both a new value and a factor. Leave one out.")
        factors[name] = _number(name, factor)
        new[name] = _scaled(name, known, factors[name])
    arguments = [name for name in new if name in problem.origin.arguments and name not in values]
    if arguments:
        problem = problem.rebuilt(**{name: new[name] for name in arguments})
    for name in new.keys() - arguments:
        if name not in {**optional, **problem.parameters}:
            raise unknown("parameter or argument", name, {**problem.parameters, **known})
        new[name] = _number(name, new[name])
    held = {k: v for k, v in new.items() if k not in arguments and k not in problem.names}
    problem = problem.fix(**held)
    carried = {name: values[name] for name in problem.names if estimated and name in values}
    given = carried | {name: new[name] for name in problem.names if name in new}
    if estimated and (lacking := [name for name in problem.names if name not in given]):
        raise InputError(
            f"The changed model has a parameter that was not estimated: {', '.join(lacking)}. "
            f"Give its value among the changes, as in --change {lacking[0]}=VALUE."
        )
    link = [
        [(old == name) * factors.get(name, float(name not in new)) for name in problem.names]
        for old in before.problem.names
    ]
    old = {name: known.get(name) for name in new}
    return Change(problem, problem.vector(given), old, new, factors, arguments, np.array(link))


def describe_change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """The changes in words, for titles."""

    def words(name: str, before: object, after: object) -> str:
        if isinstance(before, float | int) and isinstance(after, float | int):
            return f"{name} from {before:g} to {after:g}"
        text = f"{after:g}" if isinstance(after, float) else str(after)
        return f"{name} set to {text}" if len(text) <= 40 and "\n" not in text else f"a new {name}"

    return ", ".join(words(name, old[name], value) for name, value in new.items())


def _by_name(values: object, what: str, known: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(values, Mapping | None):
        example = {next(reversed(list(known))): 1.0}
        raise InputError(f"{what} must give values by name, such as {example}.")
    return dict(values or {})


def _number(name: str, value: Any) -> float:
    if (number := Parameter(name, value).value) is None:
        raise InputError(f"The value of {name} must be a number, not None.")
    return number


def _scaled(name: str, known: Mapping[str, Any], factor: float) -> Any:
    if name not in known:
        raise unknown("parameter or argument", name, known)
    value = np.asarray(known[name])
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} is no number, so it cannot be scaled. Give it a new value.")
    product = value * factor
    whole = value.dtype.kind != "f" and (product == product.round()).all()
    return (product.astype(int) if whole else product).tolist()
