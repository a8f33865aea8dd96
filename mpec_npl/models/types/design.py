"""How types differ, and the parameters that say by how much.

Type h has the values θ_h of the model's own parameters, and in a market with traits z the
probability

    π_h(z) ∝ share_h · exp(γ_h′(z − z̄)).

θ_h, share_h and γ_h make up row h of a table, which is linear in the parameters.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count, unknown
from mpec_npl.models.game.symmetric.space import SymmetricSpace
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.space import ChoiceSpace

MAX_TYPES = 100
INITIAL = ("auto", "stationary", "logit", "none")

#: A column of the table: ("value", parameter), ("slope", trait) or SHARE.
Column = tuple[str, str]
SHARE: Column = ("share", "")


@dataclass(frozen=True)
class Design:
    """The arguments of `Problem.with_types`, checked. Each of `traits` is a sum of variables."""

    count: int
    shift: Mapping[str, float]
    vary: tuple[str, ...]
    normal: bool
    traits: Mapping[str, tuple[str, ...]]
    initial: str

    @property
    def differing(self) -> tuple[str, ...]:
        """The model's parameters that differ by type."""
        return (*self.shift, *self.vary)

    def added(self, own: Mapping[str, Parameter]) -> list[Parameter]:
        """The parameters that the types add to the model's `own`."""
        return [parameter for parameter, _ in self._entries(own)]

    def slope_names(self) -> set[str]:
        """The names of the γ."""
        numbers = [""] if self.normal else range(2, self.count + 1)
        return {f"share{h}_{trait}" for h in numbers for trait in self.traits}

    def loadings(self, own: Mapping[str, Parameter]) -> dict[str, dict[Column, Array]]:
        """Each parameter's coefficients in the columns of the table, (H,) each."""
        first = np.eye(self.count)[0]
        loadings = {
            name: {("value", name): first if name in self.vary else np.ones(self.count)}
            for name in own
        }
        return loadings | {parameter.name: columns for parameter, columns in self._entries(own)}

    @property
    def base_shares(self) -> Array:
        """The shares before any parameter is added, (H,)."""
        return np.full(self.count, 1 / self.count) if self.normal else np.eye(self.count)[0]

    def _entries(
        self, own: Mapping[str, Parameter]
    ) -> Iterator[tuple[Parameter, dict[Column, Array]]]:
        def shifting(pattern: Array) -> dict[Column, Array]:
            return {("value", name): weight * pattern for name, weight in self.shift.items()}

        if self.normal and self.count > 1:
            points = normal_points(self.count)
            yield Parameter("sigma", 1.0, lower=0), shifting(points)
            for trait in self.traits:
                yield Parameter(f"share_{trait}", 0.0), {("slope", trait): points}
            return
        units, equal = np.eye(self.count), 1 / self.count
        groups = defaultdict(list)
        for h, unit in enumerate(units[1:], 2):
            if self.shift:
                groups["shift"].append((Parameter(f"shift{h}", h - 1, lower=0), shifting(unit)))
            for name in self.vary:
                mine = replace(own[name], name=of_type(name, h), value=None, fixed=False)
                mine = replace(mine, start=own[name].initial)
                groups[f"own {name}"].append((mine, {("value", name): unit}))
            share = Parameter(f"share{h}", equal, lower=0, upper=1, start=equal)
            groups["share"].append((share, {SHARE: unit - units[0]}))
            for trait in self.traits:
                slope = Parameter(f"share{h}_{trait}", 0.0)
                groups["slope"].append((slope, {("slope", trait): unit}))
        for group in groups.values():
            yield from group


def of_type(name: str, number: int) -> str:
    """The name of a type's own value of a parameter: rn2, or fc1_2."""
    return f"{name}{'_' * name[-1].isdigit()}{number}"


def normal_points(count: int) -> Array:
    """The means of `count` equally likely slices of N(0, 1) (Aguirregabiria and Mira 2007)."""
    density = np.exp(-(special.ndtri(np.linspace(0, 1, count + 1)) ** 2) / 2)
    points: Array = -count * np.diff(density) / math.sqrt(2 * math.pi)
    return points


def read_design(
    own: Mapping[str, Parameter],
    space: ChoiceSpace,
    count: int,
    *,
    shift: Any,
    vary: Any,
    normal: bool,
    shares: Any,
    initial: str | None,
) -> Design:
    """Check the arguments of `Problem.with_types`."""
    check_count("types", count, 1, MAX_TYPES)
    initial = "none" if initial is None else initial
    if initial not in INITIAL:
        raise unknown("treatment of the first state (initial)", initial, INITIAL)
    if not isinstance(normal, bool):
        raise InputError(f"normal must be true or false, not {normal!r}.")
    weights, varying, traits = read_shift(shift), _names("vary", vary), _names("shares", shares)
    for name in (*weights, *varying):
        if name not in own:
            raise unknown("parameter", name, own)
        if name in weights and name in varying:
            raise InputError(f"{name} is in both shift and vary. Leave it out of one.")
    for name in traits:
        if name not in space.covariates:
            raise unknown("covariate", name, space.covariates)
    if normal and (varying or not weights):
        raise InputError(
            "A normal effect shifts parameters, and nothing else differs by type. Name them in "
            "shift, and leave out vary."
        )
    sums = {name: (name,) for name in traits} | (_first_state(space) if initial == "logit" else {})
    design = Design(int(count), weights, varying, normal, sums, initial)
    names = [*own, *(parameter.name for parameter in design.added(own))]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The types need the name {name}, which is taken. Rename a parameter.")
    return design


def _first_state(space: ChoiceSpace) -> dict[str, tuple[str, ...]]:
    """The regressors of initial=logit. Exchangeable players' own variables enter by their sum."""
    names = [name for name, grid in space.states.items() if len(grid) > 1][bool(space.horizon) :]
    stems = zip(*space.own, strict=True) if isinstance(space, SymmetricSpace) else ()
    own = {parts[0][:-1]: parts for parts in stems if parts[0] in names}
    common = [name for name in names if not any(name in parts for parts in own.values())]
    return {name: (name,) for name in (*space.covariates, *common)} | own


def read_shift(shift: Any) -> dict[str, float]:
    """Each shifted parameter's weight. A name alone has weight 1, or −1 after a minus sign."""
    if not isinstance(shift, Mapping):
        names = _names("shift", shift)
        return {name.removeprefix("-"): -1.0 if name[0] == "-" else 1.0 for name in names}
    for name, weight in shift.items():
        if not isinstance(weight, Real) or not 0 < abs(float(weight)) < math.inf:
            raise InputError(f"The weight of {name} in shift must be a number other than zero.")
    return {name: float(weight) for name, weight in shift.items()}


def _names(what: str, given: Any) -> tuple[str, ...]:
    names = given.split(",") if isinstance(given, str) else () if given is None else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {given!r}.")
    return tuple(dict.fromkeys(filter(None, map(str.strip, names))))
