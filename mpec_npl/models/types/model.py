"""A model with unobserved types behind the `Model` interface."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.arrivals import Arrivals, Counted, Outcomes, Traced
from mpec_npl.models.interface import Binding, Conditions, Model, Response, Specification
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.program import Program
from mpec_npl.models.types.design import SHARE, Design
from mpec_npl.models.types.program import stack_program
from mpec_npl.models.types.shares import Prior
from mpec_npl.models.types.space import TypedSpace
from mpec_npl.models.types.stack import StackedConditions, StackedResponse, merge
from mpec_npl.numerics.ascent import Box


class TypedModel(Model):
    """H copies of the `base` model.

    Row h of the table `offset` + `loadings` θ, (H, K₀ + 1 + R), holds type h's values of the base
    model's K₀ free parameters, its share and its R slopes. `slopes` is ∂θ_h / ∂θ, (H, K₀, K).
    `traits` (R, S₀) holds the z of the shares by a market's first state, measured from the first
    state of the grid in the mean market.
    """

    space: TypedSpace

    def __init__(
        self,
        specification: Specification,
        own: Mapping[str, Parameter],
        design: Design,
        space: TypedSpace,
        binding: Binding,
    ) -> None:
        self.space, self.binding, self.design, observed = space, binding, design, space.observed
        free = tuple(name for name in own if name in (*binding.free, *design.differing))
        free = free or tuple(own)[:1]  # a model needs one, even where only shares are estimated
        fixed = {name: binding.fixed[name] for name in own if name not in free}
        self.base = base = specification.bind(Binding(free, fixed))
        self.added = tuple(parameter.name for parameter in design.added(own))
        self._start = np.array([own[name].initial for name in free])
        self.has_values, self.has_transitions = base.has_values, base.has_transitions
        self.has_long_run, self.warnings = base.has_long_run, base.warnings
        self.has_one_equilibrium = base.has_one_equilibrium
        self.estimates_transitions = base.estimates_transitions
        self.explains_moves, self.estimates_discount = base.explains_moves, base.estimates_discount
        if base.estimates_transitions and design.differing:
            common = {k: p.initial for k, p in own.items() if k not in design.differing}
            if specification.bind(Binding(design.differing, common)).estimates_transitions:
                raise InputError(
                    "Every type has the same law of motion, so its parameters cannot differ by "
                    "type. Leave them out of shift and vary."
                )
        self.initial = _initial(design, base)

        columns = [*(("value", n) for n in free), SHARE, *(("slope", n) for n in design.traits)]
        nothing = np.zeros(design.count)
        by_name = {
            name: np.column_stack([entries.get(column, nothing) for column in columns])
            for name, entries in design.loadings(own).items()
        }
        self.loadings = np.stack([by_name[name] for name in binding.free], axis=-1)
        self.offset = np.zeros(self.loadings.shape[:2])
        self.offset[:, len(free)] = design.base_shares
        self.offset += sum(value * by_name[name] for name, value in binding.fixed.items())
        self.slopes = self.loadings[:, : len(free)].copy()

        traits = [sum(observed.columns[k] for k in parts) for parts in design.traits.values()]
        self.traits = np.array(traits, dtype=float).reshape(-1, observed.size)
        origins = self.traits[:, :: observed.size // len(observed.kinds)] @ observed.kinds.shares
        self.traits -= origins[:, None]

    def table(self, theta: Array) -> Array:
        """Each type's parameters, share and slopes, (H, K₀ + 1 + R)."""
        table: Array = self.offset + self.loadings @ theta
        return table

    def by_type(self, theta: Array) -> Array:
        """θ_h, (H, K₀)."""
        return self.table(theta)[:, : self.slopes.shape[1]]

    def prior(self, theta: Array, traits: Array) -> Prior:
        """The types' probabilities in markets with these columns of `traits`."""
        own = self.slopes.shape[1]
        return Prior(self.table(theta)[:, own:], self.loadings[:, own:], traits)

    def _each(self, theta: Array, ccp: Array) -> Iterator[tuple[Array, Array]]:
        return zip(self.by_type(theta), map(np.array, self.space.split(ccp)), strict=True)

    def respond(self, ccp: Array) -> Response:
        return StackedResponse(self, ccp)

    def conditions(self, theta: Array, unknowns: Array) -> Conditions:
        return StackedConditions(self, theta, unknowns)

    def _write_program(self) -> Program:
        return stack_program(self)

    def memory(self) -> float:
        return self.space.types * self.base.memory()

    def coupling(self) -> float:
        return self.space.types * self.base.coupling()

    def _chances(self, theta: Array, traits: Array) -> Array:
        prior = self.prior(theta, traits)
        if not prior.valid:
            raise InputError("The shares of the types sum to more than one. Lower them.")
        return prior.chances

    def distribution(self, theta: Array, ccp: Array) -> Array:
        within = np.array([self.base.distribution(*own) for own in self._each(theta, ccp)])
        if self.initial != "logit":
            return np.ravel(self._chances(theta, self.traits) * within)
        shape = self.space.types, len(self.space.kinds), -1  # markets keep their first types
        shares = self.first_states(theta, ccp).reshape(shape).sum(axis=2) / self.space.kinds.shares
        return np.ravel(shares[..., None] * within.reshape(shape))

    def first_states(self, theta: Array, ccp: Array) -> Array:
        within = np.array([self.base.first_states(*own) for own in self._each(theta, ccp)])
        if self.initial != "stationary":  # all types draw theirs from the same distribution
            within = self._chances(theta, 0 * self.traits[:, :1]).T @ within
        return np.ravel(self._chances(theta, self.traits) * within)

    def type_chances(self, theta: Array, ccp: Array, first: Array) -> Array:
        if self.initial != "stationary":
            return self._chances(theta, self.traits[:, first])
        joint = self.space.split(self.first_states(theta, ccp))[:, first] + 1e-300
        chances: Array = joint / joint.sum(axis=0)
        return chances

    def moves(self, state: Array, action: Array, theta: Array | None = None) -> Any:
        size, own = self.space.observed.size, None if theta is None else self.by_type(theta)[0]
        if (moves := self.base.moves(state % size, action, own)) is None:
            return None
        moves = sparse.csr_array(moves)
        columns = moves.indices + (state // size * size).repeat(np.diff(moves.indptr))
        return sparse.csr_array((moves.data, columns, moves.indptr), (len(state), self.space.size))

    def outcomes(self, arrivals: Arrivals) -> Outcomes:
        import casadi

        size, theta = self.space.observed.size, casadi.SX.sym("theta", len(self.binding.free))
        before = np.where(arrivals.before < 0, -1, arrivals.before % size)
        found = self.base.outcomes(arrivals._replace(state=arrivals.state % size, before=before))
        own = casadi.sparsify(casadi.DM(self.slopes[0])) @ theta
        own += casadi.DM(self.offset[0, : self.slopes.shape[1]])
        return found._replace(chances=Traced(theta, found.chances.function(own)))

    def counted_transitions(self, arrivals: Arrivals) -> Counted | None:
        if self.initial == "stationary" and self.has_transitions:
            raise InputError(
                "With initial=stationary, transitions cannot be treated as counted. Use the "
                "bootstrap, which counts them again in every draw."
            )
        if (found := self.base.counted_transitions(arrivals)) is None:
            return None

        def tangent(theta: Array, ccp: Array) -> Iterator[Array]:
            rows = zip(*(found.tangent(*own) for own in self._each(theta, ccp)), strict=True)
            return (merge(parts, self.space.free_positions) for parts in rows)

        return found._replace(tangent=tangent)

    def forward(self, theta: Array, ccp: Array) -> Callable[[Array], Array] | None:
        space = self.space
        steps = [step for own in self._each(theta, ccp) if (step := self.base.forward(*own))]

        def advance(shares: Array) -> Array:
            return space.join([step(f) for step, f in zip(steps, space.split(shares), strict=True)])

        return advance if steps else None

    def values(self, theta: Array, ccp: Array) -> Array | None:
        found = (self.base.values(*own) for own in self._each(theta, ccp))
        parts = [part for part in found if part is not None]
        return self.space.join(parts) if parts else None

    def _direction(self) -> Array:
        """The change in θ_h by which types are ordered, (K₀,); zero if no parameter differs."""
        weights = self.design.shift or dict.fromkeys(self.design.vary[:1], 1.0)
        return np.array([weights.get(name, 0.0) for name in self.base.binding.free])

    def contrast(self) -> Array:
        """Roughly how ln P changes from one type to the next, (N, A, S₀), before any estimate."""
        space, direction = self.space.observed, self._direction()
        if not direction.any():
            return first_player_actions(space.shape)
        response = self.base.respond(space.uniform())
        return space.scores(direction @ response.tangent(self._start), response.ccp(self._start))

    def relabelling(
        self, theta: Array, ccp: Array, box: Box
    ) -> tuple[Callable[[Array], Array], Array] | None:
        key = self.by_type(theta) @ self._direction()
        if not self.design.differing:
            shape = self.space.observed.shape
            key = np.tensordot(self.space.split(ccp), first_player_actions(shape), 3)
        # What is fixed or bounded for the first type alone may keep it in its place.
        for order in (key.argsort(kind="stable"), np.append(0, key[1:].argsort(kind="stable") + 1)):
            if (np.diff(order) > 0).all():
                break
            rename, wanted = self._renaming(order), self._reordered(theta, order)
            new = rename(theta)
            exact = np.abs(self.table(new) - wanted) <= 1e-9 * np.abs(wanted).max(axis=0)
            if exact.all() and np.allclose(box.clip(new), new, 1e-9, 0):
                return rename, self.space.join(self.space.split(ccp)[order])
        return None

    def _reordered(self, theta: Array, order: Array) -> Array:
        table, slopes = self.table(theta)[order], self.slopes.shape[1] + 1
        if not self.design.normal:
            table[:, slopes:] -= table[0, slopes:].copy()
        return table

    def _renaming(self, order: Array) -> Callable[[Array], Array]:
        inverse = np.linalg.pinv(self.loadings.reshape(self.offset.size, -1))
        inverse[np.abs(inverse) < 1e-12] = 0  # so that parameters in different units stay apart
        return lambda theta: inverse @ np.ravel(self._reordered(theta, order) - self.offset)


def first_player_actions(shape: tuple[int, ...]) -> Array:
    """The number of each action of the first player, and zero for the others: (N, A, S)."""
    table = np.zeros(shape)
    table[0] = np.arange(shape[1])[:, None]
    return table


def _initial(design: Design, base: Model) -> str:
    """How first states are treated. Refuses types that this model cannot have."""
    if design.count > 1 and not design.differing and base.has_one_equilibrium:
        raise InputError(
            "The types would all be alike, since the model has one equilibrium. Name the "
            "parameters that differ, in shift or vary."
        )
    if design.initial == "stationary" and not base.has_long_run:
        raise InputError(
            "initial=stationary needs a stationary distribution of states, and this model has "
            "none or gives its own. Use initial=logit or initial=none."
        )
    auto = "stationary" if base.has_long_run and not base.estimates_transitions else "none"
    initial = auto if design.initial == "auto" else design.initial
    if initial == "stationary" and base.estimates_transitions:
        raise InputError(
            "initial=stationary needs a known law of motion, and this one is estimated. Use "
            "initial=logit or initial=none, or fix its parameters."
        )
    return initial
