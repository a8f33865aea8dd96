"""Any model, with unobserved types of market."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.equilibrium import Equilibrium
from mpec_npl.models.interface import Binding, Specification
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.types.design import Design, read_design
from mpec_npl.models.types.model import TypedModel, first_player_actions
from mpec_npl.models.types.space import TypedSpace

T = TypeVar("T")


class Typed(Specification):
    """The `base` model, whose parameters are `own`, with types that differ by a `design`."""

    space: TypedSpace

    def __init__(self, base: Specification, own: Mapping[str, Parameter], design: Design) -> None:
        self.base, self.own, self.design = base, own, design
        self.space = TypedSpace(base.space, design.count)
        #: The parameters that the types add.
        self.added = {parameter.name: parameter for parameter in design.added(own)}

    @staticmethod
    def of(base: Specification, own: Mapping[str, Parameter], count: int, **how: Any) -> "Typed":
        """Check the arguments of `Problem.with_types`."""
        if isinstance(base, Typed):
            raise InputError("The problem has types already. Give them to the one without.")
        known = {**base.optional_parameters(), **own}
        design = read_design(known, base.space, count, **how)
        for name, weight in design.shift.items():
            lower, upper = known[name].lower, known[name].upper
            ahead = [lower, upper] if design.normal else [upper if weight > 0 else lower]
            if count > 1 and np.isfinite(ahead).any():
                raise InputError(f"A shift could carry {name} past its bounds. Put it in vary.")
        return Typed(base, {**own, **{name: known[name] for name in design.differing}}, design)

    def with_count(self, count: int, initial: str) -> "Typed":
        """The same with another number of types, and this treatment of the first state."""
        return Typed(self.base, self.own, replace(self.design, count=count, initial=initial))

    def at(self, kinds: Kinds) -> "Typed":
        return Typed(self.base.at(kinds), self.own, self.design)

    def optional_parameters(self) -> dict[str, Parameter]:
        return self.base.optional_parameters()

    def bind(self, binding: Binding) -> TypedModel:
        named = (*binding.free, *binding.fixed)
        optional = {k: p for k, p in self.optional_parameters().items() if k in named}
        return TypedModel(self.base, {**self.own, **optional}, self.design, self.space, binding)

    def _of_base(self, by_name: Mapping[str, T]) -> dict[str, T]:
        return {name: value for name, value in by_name.items() if name not in self.added}

    def check(self, values: Mapping[str, float]) -> None:
        self.base.check(self._of_base(values))

    def check_bounds(self, parameters: Mapping[str, Parameter]) -> None:
        self.base.check_bounds(self._of_base(parameters))

    def read_equilibria(
        self, given: object, listed: Callable[[], Sequence[Equilibrium]]
    ) -> list[Array]:
        """CCPs for each type, from CCPs or from numbers among the `listed` equilibria."""
        count, space = self.design.count, self.base.space
        if isinstance(given, str) or not isinstance(given, Collection) or len(given) != count:
            raise InputError(f"equilibria must list one for each of the {count} types.")
        found = listed() if any(np.isscalar(one) for one in given) else []
        ccps = []
        for one in given:
            if np.isscalar(one):
                check_count("The number of an equilibrium", one, 1, len(found))
                one = found[int(one) - 1]  # type: ignore[arg-type]
            ccps.append(space.read_ccp(getattr(one, "ccp", one), "Each of the equilibria"))
        means = [np.vdot(ccp, first_player_actions(ccp.shape)) for ccp in ccps]
        if not self.design.differing and (np.diff(means) < 0).any():
            raise InputError(
                "Estimates number such types by the first player's mean action, the lowest first. "
                "List the equilibria in that order."
            )
        return ccps
