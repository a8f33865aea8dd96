"""A discrete game as its author writes it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.authored import call
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.model import GameModel
from mpec_npl.models.game.payoffs import arrange, linear_terms, nonlinear_terms
from mpec_npl.models.game.tables import check_size, tabulate
from mpec_npl.models.game.transitions import permanent, read_law
from mpec_npl.models.interface import Binding, Model, Specification, read_distribution
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.shocks import Logit, Probit, Shocks
from mpec_npl.models.space import ChoiceSpace, Covariates, Grid

States: TypeAlias = dict[str, Array]
Actions: TypeAlias = list[Array]

MAX_HORIZON = 10_000


class Game(Specification):
    """A game with private shocks. One player is a dynamic program; β = 0 is static.

    The functions below get the player's index `i`, the state `x` (a dict of its variables) and the
    actions `a` (a list, one per player). These are arrays that broadcast against each other, so a
    formula for one case covers all, and the shape of the result shows what it depends on. Games
    are quickest when `states` lists first the variables that transitions depend on.

    Args:
        players: N.
        actions: The values that an action takes, or their number.
        states: The grid of each state variable.
        covariates: The names of a market's permanent traits. They are read from the data, may take
            any values, and are in `x`.
        beta: The discount factor, in [0, 1). With a horizon it may be 1.
        horizon: The number of periods T, if it is finite. `x["period"]` runs from 1 to T.
        features: `features(i, x, a)` gives each parameter's regressor in the payoff, by name.
        payoff: Instead of `features`, `payoff(theta, i, x, a)` for a payoff nonlinear in θ.
        exogenous: A transition matrix for each state variable that moves on its own.
        transition: `transition(x, a)` gives each other variable's next value, or a list of
            (probability, next value). Or one dense or sparse (S, S) matrix per action profile.
        available: `available(i, x, a)` says whether `a[i]` can be chosen.
        terminal: `terminal(i, x, a)` says whether `a[i]` is the player's last action. Its payoff is
            then the scrap value, and whoever takes the player's place is a new player.
        terminal_value: `terminal_value(i, x)` is the value of the state that follows period T.
        shocks: `Logit()` or `Probit(variance)`.
        distribution: Weights of the states in simulation, or a function of `x` that gives them.
            The default is the stationary distribution, or the uniform one for a game with no law
            of motion. With a horizon they are those of the first period, and uniform by default.

    Example:
        >>> import mpec_npl as mn
        >>> game = mn.Game(
        ...     players=2,
        ...     states={"last1": [0, 1], "last2": [0, 1]},
        ...     beta=0.9,
        ...     features=lambda i, x, a: {"rival": -a[i] * a[1 - i]},
        ...     transition=lambda x, a: {"last1": a[0], "last2": a[1]},
        ... )
        >>> game.space.shape
        (2, 2, 4)
    """

    def __init__(
        self,
        *,
        players: int,
        actions: int | Grid = 2,
        states: Mapping[str, Grid] | None = None,
        covariates: Covariates = (),
        beta: float = 0.0,
        horizon: int | None = None,
        features: Callable[[int, States, Actions], Mapping[str, Any]] | None = None,
        payoff: Callable[[dict[str, Any], int, States, Actions], Any] | None = None,
        exogenous: Mapping[str, Any] | None = None,
        transition: Callable[[States, Actions], Mapping[str, Any]] | Sequence[Any] | None = None,
        available: Callable[[int, States, Actions], Any] | None = None,
        terminal: Callable[[int, States, Actions], Any] | None = None,
        terminal_value: Callable[[int, States], Any] | None = None,
        shocks: Shocks | None = None,
        distribution: Grid | Callable[[States], Any] | None = None,
    ) -> None:
        self._arguments: dict[str, Any] = {k: v for k, v in locals().items() if k != "self"}
        real = issubclass(type(beta), Real) and not isinstance(beta, bool)
        if not real or not (0 <= beta < 1 or (horizon and beta == 1)):
            raise InputError(f"The discount factor beta must be at least 0 and below 1: {beta!r}.")
        if (features is None) == (payoff is None):
            raise InputError("Give a Game exactly one of features (linear in θ) and payoff.")
        if not isinstance(exogenous, Mapping | None):
            raise InputError('exogenous must give each matrix by name, as in {"size": matrix}.')
        if terminal_value is not None and horizon is None:
            raise InputError("A terminal_value follows the last period. Give the Game a horizon.")
        self.space = ChoiceSpace(_with_period(states, horizon), players, actions, covariates)
        self.space.horizon = horizon or 0  # type: ignore[attr-defined, unused-ignore]
        self._shocks = shocks or Logit()
        if not isinstance(self._shocks, Shocks):
            raise InputError(f"shocks must be Logit() or Probit(variance), not {shocks!r}.")
        if isinstance(self._shocks, Probit) and self.space.shape[1] != 2:
            raise InputError("Probit shocks need exactly two actions. Use Logit() for more.")
        self._beta, self._payoff = float(beta), payoff
        if self.space.pending:
            return
        self._axes = axes = Axes(self.space)
        check_size(axes)
        if available is not None:
            self.space.restrict(axes.availability(available))
        self._features = None if features is None else linear_terms(features, axes)
        static = beta == 0 and transition is None and not exogenous and not horizon
        self._law = None if static else read_law(transition, exogenous or {}, axes)
        self.space.separate(axes.moving if self._law is None else permanent(self._law, axes))
        self._terminal = None if terminal is None else axes.flags("terminal", terminal)
        self._terminal_value = None if terminal_value is None else _closing(terminal_value, axes)
        given = static or horizon or distribution is not None
        self._distribution = _first_states(distribution, axes) if given else None

    def at(self, kinds: Kinds) -> "Game":
        arguments: dict[str, Any] = {**self._arguments, "covariates": kinds}
        return Game(**arguments)

    def bind(self, binding: Binding) -> Model:
        axes = self._axes
        terms = self._features or nonlinear_terms(self._payoff, axes, binding)
        regressors, coefficients = arrange(terms, axes, binding)
        tables = partial(
            tabulate, axes, regressors, self._law, self._beta, self._terminal, self._terminal_value
        )
        return GameModel(
            tables(), coefficients, self._shocks, binding, tabulate=tables,
            distribution=self._distribution, static=self._law is None, horizon=axes.horizon,
        )  # fmt: skip

    def check(self, values: Mapping[str, float]) -> None:
        if self._features is None:
            nonlinear_terms(self._payoff, self._axes, Binding((), values))
            return
        used = {name for terms in self._features.by_player for name in terms}
        if used != set(values):
            faults = [f"the feature {name} has no Parameter" for name in used - set(values)]
            faults += [f"the parameter {name} has no feature" for name in set(values) - used]
            raise InputError(
                f"Features and parameters must have the same names: {'; '.join(sorted(faults))}."
            )


def _with_period(states: Mapping[str, Grid] | None, horizon: int | None) -> Mapping[str, Grid]:
    """The state variables, led by the period where there is a horizon."""
    states = {} if states is None else states
    if horizon is None or not isinstance(states, Mapping):
        return states
    check_count("The horizon", horizon, 1, MAX_HORIZON)
    if "period" in states:
        raise InputError("A game with a horizon has a period already. Leave it out of states.")
    return {"period": range(1, horizon + 1), **states}


def _by_period(values: Any, what: str, axes: Axes) -> Array:
    """A user's function of the state, as (M, T, n)."""
    return axes.by_state(values, what).reshape(len(axes.space.kinds), -1, axes.inner_size)


def _closing(rule: Callable[[int, States], Any], axes: Axes) -> Array:
    """Each player's value after the last period, (N, M, n). There `x["period"]` is T + 1."""
    signature, x = "terminal_value(i, x)", axes.x
    x["period"] = x["period"].take([-1], axis=axes.fixed - 1) + 1
    values = [call(signature, rule, i, x) for i in range(axes.space.players)]
    return np.array([_by_period(own, signature, axes)[:, -1] for own in values])


def _first_states(weights: Any, axes: Axes) -> Array:
    """The author's distribution of states, (S,). With a horizon it is all in the first period."""
    if callable(weights):
        weights = _by_period(call("distribution(x)", weights, axes.x), "distribution(x)", axes)[
            :, 0
        ]
    shares = read_distribution(weights, axes.space, axes.inner_size)
    table = np.zeros((len(axes.space.kinds), axes.horizon or 1, axes.inner_size))
    table[:, 0] = shares.reshape(len(table), -1)
    return table.ravel()
