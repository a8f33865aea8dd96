"""A model given by its mapping Ψ(θ, P) alone."""

from collections import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import Names, as_array, call
from mpec_npl.models.interface import Binding, Model, Specification, read_distribution
from mpec_npl.models.space import ChoiceSpace, Grid

MAX_COORDINATES = 5000


class Mapping(Specification):
    """A user-written fixed point. Its derivatives and its MPEC are derived exactly.

    Args:
        psi: `psi(theta, ccp, x)` gets the parameters by name, CCPs of shape (N, A, S) and each
            state variable as an array (S,). It returns new CCPs of shape (N, A, S), computed with
            NumPy's arithmetic and the functions of `mpec_npl.math`.
        players: N.
        actions: The values that an action takes, or their number.
        states: The grid of each state variable. The last one moves fastest along S.
        distribution: Weights of the states in simulation, or a function `(theta, ccp, x)` that
            gives them. The default is uniform.
    """

    def __init__(
        self,
        psi: Callable[[dict[str, Any], Array, dict[str, Array]], Any],
        *,
        players: int = 1,
        actions: int | Grid = 2,
        states: abc.Mapping[str, Grid] | None = None,
        distribution: Grid | Callable[[dict[str, Any], Array, dict[str, Array]], Any] | None = None,
    ) -> None:
        self.space = ChoiceSpace({} if states is None else states, players, actions)
        if self.space.dimension > MAX_COORDINATES:
            raise InputError(
                f"A Mapping may have at most {MAX_COORDINATES:,} free probabilities, not "
                f"{self.space.dimension:,}. Use coarser grids, or write the model as a Game."
            )
        self._psi, self._distribution = psi, distribution

    def bind(self, binding: Binding) -> Model:
        from mpec_npl.models.mapping.model import TracedModel

        return TracedModel(self.space, binding, self._evaluate, self._weigh)

    def _evaluate(self, theta: dict[str, Any], ccp: Array) -> Array:
        returned = self._call("psi(theta, ccp, x)", self._psi, theta, ccp)
        result: Array = as_array(returned, "What the mapping returns", None)
        if result.shape != self.space.shape:
            raise InputError(
                f"The mapping returned the wrong shape, {result.shape}. It must be "
                f"{self.space.shape}: players, actions, states."
            )
        return result

    def _call(self, signature: str, rule: Any, theta: dict[str, Any], ccp: Array) -> Any:
        named = Names("parameter", theta.items())
        return call(signature, rule, named, ccp.copy(), self.space.named_columns())

    def _weigh(self, theta: dict[str, Any], ccp: Array) -> Array:
        rule = self._distribution
        if callable(rule):
            rule = self._call("distribution(theta, ccp, x)", rule, theta, ccp)
        return read_distribution(rule, self.space)

    def check(self, values: abc.Mapping[str, float]) -> None:
        space = self.space
        tilted = space.normalise(np.random.default_rng(0).uniform(1, 2, space.shape))
        for ccp in (space.uniform(), tilted):
            result = as_array(self._evaluate(dict(values), ccp), "What the mapping returns")
            for fault, wrong in [
                ("NaN or infinity", ~np.isfinite(result).all(axis=1)),
                ("probabilities outside [0, 1]", (np.abs(result - 0.5) > 0.5 + 1e-12).any(axis=1)),
                ("probabilities that do not sum to one", np.abs(result.sum(axis=1) - 1) > 1e-8),
            ]:
                if wrong.any():
                    player, state = np.argwhere(wrong)[0]
                    raise InputError(
                        f"The mapping returned {fault} for player {player + 1} at "
                        f"{space.describe(state)}: {result[player, :, state]}, with parameters "
                        f"{dict(values)}. Mend it, or give the parameters another start."
                    )
