"""A discrete game as its author writes it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.model import GameModel
from mpec_npl.models.game.payoffs import arrange, linear_terms, nonlinear_terms
from mpec_npl.models.game.tables import check_size, tabulate
from mpec_npl.models.game.transitions import read_law
from mpec_npl.models.interface import Binding, Model, Specification, read_distribution
from mpec_npl.models.shocks import Logit, Probit, Shocks
from mpec_npl.models.space import ChoiceSpace, Grid

States: TypeAlias = dict[str, Array]
Actions: TypeAlias = list[Array]


class Game(Specification):
    """A stationary game with private shocks. One player is a dynamic program; β = 0 is static.

    The functions below get the player's index `i`, the state `x` (a dict of its variables) and the
    actions `a` (a list, one per player). These are arrays that broadcast against each other, so a
    formula for one case covers all, and the shape of the result shows what it depends on. Games
    are quickest when `states` lists first the variables that transitions depend on.

    Args:
        players: N.
        actions: The values that an action takes, or their number.
        states: The grid of each state variable.
        beta: The discount factor, in [0, 1).
        features: `features(i, x, a)` gives each parameter's regressor in the payoff, by name.
        payoff: Instead of `features`, `payoff(theta, i, x, a)` for a payoff nonlinear in θ.
        exogenous: A transition matrix for each state variable that moves on its own.
        transition: `transition(x, a)` gives each other variable's next value, or a list of
            (probability, next value). Or one dense or sparse (S, S) matrix per action profile.
        available: `available(i, x, a)` says whether `a[i]` can be chosen.
        shocks: `Logit()` or `Probit(variance)`.
        distribution: Weights of the states in simulation. The default is the stationary
            distribution, or the uniform one for a game with no law of motion.
    """

    def __init__(
        self,
        *,
        players: int,
        actions: int | Grid = 2,
        states: Mapping[str, Grid] | None = None,
        beta: float = 0.0,
        features: Callable[[int, States, Actions], Mapping[str, Any]] | None = None,
        payoff: Callable[[dict[str, Any], int, States, Actions], Any] | None = None,
        exogenous: Mapping[str, Any] | None = None,
        transition: Callable[[States, Actions], Mapping[str, Any]] | Sequence[Any] | None = None,
        available: Callable[[int, States, Actions], Any] | None = None,
        shocks: Shocks | None = None,
        distribution: Grid | None = None,
    ) -> None:
        if isinstance(beta, bool) or not issubclass(type(beta), Real) or not 0 <= beta < 1:
            raise InputError(f"The discount factor beta must be at least 0 and below 1: {beta!r}.")
        if (features is None) == (payoff is None):
            raise InputError("Give a Game exactly one of features (linear in θ) and payoff.")
        self.space = ChoiceSpace({} if states is None else states, players, actions)
        self._axes = Axes(self.space)
        check_size(self._axes)
        if available is not None:
            self.space.restrict(self._axes.availability(available))
        self._shocks = shocks or Logit()
        if not isinstance(self._shocks, Shocks):
            raise InputError(f"shocks must be Logit() or Probit(variance), not {shocks!r}.")
        if isinstance(self._shocks, Probit) and self.space.shape[1] != 2:
            raise InputError("Probit shocks need exactly two actions. Use Logit() for more.")
        self._beta, self._payoff = float(beta), payoff
        self._features = None if features is None else linear_terms(features, self._axes)
        if not isinstance(exogenous, Mapping | None):
            raise InputError('exogenous must give each matrix by name, as in {"size": matrix}.')
        static = beta == 0 and transition is None and not exogenous
        self._law = None if static else read_law(transition, exogenous or {}, self._axes)
        given = static or distribution is not None
        self._distribution = read_distribution(distribution, self.space) if given else None

    def bind(self, binding: Binding) -> Model:
        terms = self._features or nonlinear_terms(self._payoff, self._axes, binding)
        regressors, coefficients = arrange(terms, self._axes, binding)
        tables = partial(tabulate, self._axes, regressors, self._law, self._beta)
        return GameModel(
            tables(), coefficients, self._shocks, binding,
            tabulate=tables, distribution=self._distribution, static=self._law is None,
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
