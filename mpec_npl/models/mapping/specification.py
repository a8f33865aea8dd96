"""A model given by its mapping Ψ(θ, P) alone."""

from collections import abc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import Names, as_array, call
from mpec_npl.models.interface import Binding, Model, Specification, read_distribution
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.space import ChoiceSpace, Covariates, Grid

# In one kind of market, and in all kinds together.
MAX_COORDINATES = 5000
MAX_ALL_COORDINATES = 200_000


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
        covariates: The names of a market's permanent traits. The functions above get one market
            at a time, and find these in `x` beside the state variables.

    Example:
        >>> import mpec_npl as mn, numpy as np
        >>> def psi(theta, ccp, x):
        ...     enter = mn.math.logistic(theta["rival"] * ccp[::-1, 1])
        ...     return np.stack([1 - enter, enter], axis=1)
        >>> problem = mn.Problem(mn.Mapping(psi, players=2), [mn.Parameter("rival", -1.0)])
        >>> problem.equilibrium()[:, 1, 0].round(4).tolist()
        [0.4011, 0.4011]
    """

    def __init__(
        self,
        psi: Callable[[dict[str, Any], Array, dict[str, Array]], Any],
        *,
        players: int = 1,
        actions: int | Grid = 2,
        states: abc.Mapping[str, Grid] | None = None,
        distribution: Grid | Callable[[dict[str, Any], Array, dict[str, Array]], Any] | None = None,
        covariates: Covariates = (),
    ) -> None:
        self.space = ChoiceSpace({} if states is None else states, players, actions, covariates)
        dimension = self.space.dimension
        for count, most, where in [
            (dimension // len(self.space.kinds), MAX_COORDINATES, ""),
            (dimension, MAX_ALL_COORDINATES, " in all its kinds of market"),
        ]:
            if count > most:
                raise InputError(
                    f"A Mapping may have at most {most:,} free probabilities{where}, not "
                    f"{count:,}. Use coarser grids, or write the model as a Game."
                )
        self._psi, self._distribution = psi, distribution

    def at(self, kinds: Kinds) -> "Mapping":
        space = self.space
        return Mapping(
            self._psi, players=space.players, actions=space.actions, states=space.states,
            distribution=self._distribution, covariates=kinds,
        )  # fmt: skip

    def bind(self, binding: Binding) -> Model:
        from mpec_npl.models.mapping.model import TracedModel

        # Fixing a parameter can part the states further, so each model has a space of its own.
        space = self.space
        space = ChoiceSpace(space.states, space.players, space.actions, space.kinds)
        model = TracedModel(space, binding, self._evaluate, self._weigh)
        space.separate(_never_linked(space, model.d_ccp.sparsity_out(0)))
        return model

    def _by_kind(
        self, signature: str, rule: Any, theta: dict[str, Any], ccp: Array
    ) -> Iterator[Any]:
        """What an author's function returns for each kind of market."""
        named, columns = Names("parameter", theta.items()), self.space.named_columns()
        size = self.space.size // len(self.space.kinds)
        for first in range(0, self.space.size, size):
            own = slice(first, first + size)
            x = Names("state variable", ((name, values[own]) for name, values in columns.items()))
            yield call(signature, rule, named, ccp[..., own].copy(), x)

    def _evaluate(self, theta: dict[str, Any], ccp: Array) -> Array:
        shape, parts = (*ccp.shape[:2], self.space.size // len(self.space.kinds)), []
        for returned in self._by_kind("psi(theta, ccp, x)", self._psi, theta, ccp):
            parts.append(as_array(returned, "What the mapping returns", None))
            if parts[-1].shape != shape:
                raise InputError(
                    f"The mapping returned the wrong shape, {parts[-1].shape}. It must be "
                    f"{shape}: players, actions, states."
                )
        return np.concatenate(parts, axis=-1)

    def _weigh(self, theta: dict[str, Any], ccp: Array) -> Array:
        space, rule = self.space, self._distribution
        weights: Any = [rule] * len(space.kinds)
        if callable(rule):
            weights = self._by_kind("distribution(theta, ccp, x)", rule, theta, ccp)
        one = ChoiceSpace(space.states, space.players, space.actions)
        within = np.array([read_distribution(own, one) for own in weights])
        return np.ravel(space.kinds.shares[:, None] * within)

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


def _never_linked(space: ChoiceSpace, pattern: Any) -> list[str]:
    """The state variables whose values never meet in Ψ, given the sparsity of Ψ_P."""
    if 2 * pattern.nnz() > pattern.numel():
        return []
    rows, columns = np.reshape(pattern.get_triplet(), (2, -1)).astype(int) % space.size
    return [k for k in space.states if (space.columns[k][rows] == space.columns[k][columns]).all()]
