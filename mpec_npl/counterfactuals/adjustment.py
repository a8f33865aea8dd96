"""The equilibrium that players move to after a change, and what a reader must know of it."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.changes import Change
from mpec_npl.counterfactuals.continuation import Path, finished, trace
from mpec_npl.counterfactuals.homotopy import BlendedModels, MovingParameters
from mpec_npl.counterfactuals.scenario import Scenario
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.models.interface import Model
from mpec_npl.models.space import ChoiceSpace

End: TypeAlias = Literal["arrived", "anew", "fold", "stalled"]


class Adjustment(NamedTuple):
    """The scenario after a change, whose CCPs are NaN if it has no equilibrium, and its path."""

    after: Scenario
    path: End
    reached: dict[str, float]
    warnings: list[str]

    @property
    def found(self) -> bool:
        """Whether there is an equilibrium after the change."""
        return bool(np.isfinite(self.after.ccp).all())

    @property
    def predicted(self) -> bool:
        """Whether that equilibrium was reached with no jump."""
        return self.path in ("arrived", "anew")


def adjust(before: Scenario, change: Change) -> Adjustment:
    """Follow the equilibrium where the states stay the same, and otherwise solve for one anew."""
    model, theta, warnings = change.problem.model, change.theta, _doubts(before, change)
    linked = _same_cells(before.model.space, model.space)
    if not linked or model.has_one_equilibrium:
        ccp = _settle(model, theta, before.ccp if linked else model.space.uniform())
        after = Scenario(change.problem, theta, ccp)
        if np.isnan(ccp).any():
            return Adjustment(after, "stalled", {}, [*warnings, _NONE])
        reached = {k: v for k, v in change.new.items() if isinstance(v, float | int)}
        if model.has_one_equilibrium:
            return Adjustment(after, "arrived", reached, warnings)
        return Adjustment(after, "anew", reached, [*warnings, _ANEW])
    curve = (
        MovingParameters(before, change.new)
        if change.new.keys() <= before.parameters.keys()
        else BlendedModels(before, model, theta)
    )
    path = finished(trace(curve, before.ccp), model, theta)
    ccp = path.ccp if path.end == "arrived" else _settle(model, theta, path.ccp)
    after = Scenario(change.problem, theta, ccp)
    return Adjustment(after, path.end, path.reached, warnings + _path_warnings(path, ccp))


_NONE = "No equilibrium was found at the new values."
_ANEW = (
    "The change alters the players, actions or states, so no path links the two equilibria. The "
    "outcomes after are those of the equilibrium that damped best responses reach from uniform "
    "choice. There may be others."
)


def _same_cells(old: ChoiceSpace, new: ChoiceSpace) -> bool:
    """Whether CCPs of one space are CCPs of the other, whatever the values on their grids."""
    alike = list(old.states) == list(new.states) and old.grid_shape == new.grid_shape
    return alike and np.array_equal(old.available, new.available)


def _settle(model: Model, theta: Array, ccp: Array) -> Array:
    """The equilibrium that slow adjustment from P leads to, finished by Newton's method."""
    for _ in range(0 if model.has_one_equilibrium else 200):
        change = model.respond(ccp).ccp(theta) - ccp
        if not np.abs(change).max() > 1e-6:
            break
        ccp = ccp + 0.25 * change
    point = solve_equilibrium(model, theta, ccp)
    return point.ccp if point else np.full_like(ccp, np.nan)


def _doubts(before: Scenario, change: Change) -> list[str]:
    parameters, model = change.problem.parameters, change.problem.model
    warnings = [
        f"{name} = {value:g} lies outside the bounds of {name}."
        for name, value in change.new.items()
        if name not in change.arguments
        and not parameters[name].lower <= value <= parameters[name].upper
    ]
    new, old = change.problem.parameters, before.problem.parameters
    replaced = [
        name
        for name, value in zip(model.binding.free, change.theta, strict=True)
        if name in old and name not in change.new and old[name].value != new[name].value != value
    ]
    if replaced:
        warnings.append(
            f"Changing {', '.join(change.arguments)} alters the true value of "
            f"{', '.join(replaced)}, but the estimate is used instead. Change the parameter itself."
        )
    return warnings


def _path_warnings(path: Path, ccp: Array) -> list[str]:
    def place(values: dict[str, float]) -> str:
        return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())

    warnings = [
        f"Another branch of equilibria crosses the path near {place(branch)}. The path keeps "
        "straight on, but the players might not."
        for branch in path.branches
    ]
    if path.end == "arrived":
        return warnings
    stop = {
        "fold": f"The path folds at {place(path.reached)}: the equilibrium ceases to exist there.",
        "stalled": f"The equilibrium could not be followed beyond {place(path.reached)}.",
    }[path.end]
    if np.isnan(ccp).any():
        return [*warnings, f"{stop} {_NONE}"]
    return [
        *warnings,
        f"{stop} The outcomes after are those of the equilibrium that damped best responses and "
        "Newton's method reach from there. The model does not predict that jump, so it has no "
        "intervals.",
    ]
