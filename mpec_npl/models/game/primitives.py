"""A discrete game as its author writes it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.chances import Chances, Unknowns, takes_theta
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.ends import first_states, idle_shocks, last_values
from mpec_npl.models.game.factored.dynamics import factored
from mpec_npl.models.game.model import GameModel
from mpec_npl.models.game.motion import Motion, ParametricLaw
from mpec_npl.models.game.observed import Observer, check_columns
from mpec_npl.models.game.payoffs import arrange, linear_terms, nonlinear_terms, reads
from mpec_npl.models.game.symmetric import check as symmetry
from mpec_npl.models.game.symmetric.cases import Representatives
from mpec_npl.models.game.symmetric.space import SymmetricSpace
from mpec_npl.models.game.symmetric.tables import SymmetricTables
from mpec_npl.models.game.tables import Tables, check_size, tabulate
from mpec_npl.models.game.transitions import permanent, read_law
from mpec_npl.models.interface import Binding, Model, Specification
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.shocks import Logit, Probit, Shocks
from mpec_npl.models.space import ChoiceSpace, Covariates, Grid

States: TypeAlias = dict[str, Array]
Actions: TypeAlias = list[Array]

MAX_HORIZON = 10_000
#: The upper bound on a discount factor that is estimated.
LARGEST_BETA = 1 - 1e-6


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
        beta: The discount factor, in [0, 1). With a horizon it may be 1. `problem.free("beta")`
            estimates it.
        horizon: The number of periods T, if it is finite. `x["period"]` runs from 1 to T.
        features: `features(i, x, a)` gives each parameter's regressor in the payoff, by name.
        payoff: Instead of `features`, `payoff(theta, i, x, a)` for a payoff nonlinear in θ.
        exogenous: A transition matrix for each state variable that moves on its own.
        transition: `transition(x, a)` gives each other variable's next value, or a list of
            (probability, next value). Or one dense or sparse (S, S) matrix per action profile.
            Written as `transition(theta, x, a)`, its probabilities may depend on parameters, and
            the likelihood then includes the moves.
        outcomes: For a variable with constant probabilities, the data's column that says which of
            its outcomes, counted from 0, led to each row. Otherwise consecutive rows show that.
        available: `available(i, x, a)` says whether `a[i]` can be chosen.
        terminal: `terminal(i, x, a)` says whether `a[i]` is the player's last action. Its payoff is
            then the scrap value, and whoever takes the player's place is a new player.
        terminal_value: `terminal_value(i, x)` is the value of the state that follows period T.
        shocks: `Logit()` or `Probit(variance)`.
        distribution: Weights of the states in simulation, or a function of `x` that gives them.
            The default is the stationary distribution, or the uniform one for a game with no law
            of motion. With a horizon they are those of the first period, and uniform by default.
        symmetric: Whether the players are exchangeable, so that one row of CCPs serves them all.
            Variables numbered 1 to N are then the players' own, unless this lists their stems.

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
        transition: Callable[..., Mapping[str, Any]] | Sequence[Any] | None = None,
        outcomes: Mapping[str, str] | None = None,
        available: Callable[[int, States, Actions], Any] | None = None,
        terminal: Callable[[int, States, Actions], Any] | None = None,
        terminal_value: Callable[[int, States], Any] | None = None,
        shocks: Shocks | None = None,
        distribution: Grid | Callable[[States], Any] | None = None,
        symmetric: bool | Sequence[str] = False,
    ) -> None:
        self._arguments: dict[str, Any] = {k: v for k, v in locals().items() if k != "self"}
        _check_discount(beta, horizon)
        if (features is None) == (payoff is None):
            raise InputError("Give a Game exactly one of features (linear in θ) and payoff.")
        if not isinstance(exogenous, Mapping | None):
            raise InputError('exogenous must give each matrix by name, as in {"size": matrix}.')
        if terminal_value is not None and horizon is None:
            raise InputError("A terminal_value follows the last period. Give the Game a horizon.")
        states = _with_period(states, horizon)
        if symmetric is False:
            self.space = ChoiceSpace(states, players, actions, covariates)
        else:
            symmetry.check_arguments(self._arguments)
            self.space = SymmetricSpace(states, players, actions, symmetric, covariates)
        self.space.horizon = horizon or 0
        self._shocks = shocks or Logit()
        if not isinstance(self._shocks, Shocks):
            raise InputError(f"shocks must be Logit() or Probit(variance), not {shocks!r}.")
        if isinstance(self._shocks, Probit) and self.space.shape[1] != 2:
            raise InputError("Probit shocks need exactly two actions. Use Logit() for more.")
        self._beta, self._payoff = float(beta), payoff
        if self.space.pending:
            return
        self._axes = axes = _lay_out(self.space)
        if available is not None:
            self.space.restrict(axes.availability(available))
        self._features = None if features is None else linear_terms(features, axes)
        static = beta == 0 and transition is None and not exogenous and not horizon
        theta = Unknowns() if takes_theta(transition) else None
        self._law = None if static else read_law(transition, exogenous or {}, axes, theta)
        self._chances = None
        if theta and isinstance(self._law, dict):
            self._chances = Chances(self._law, theta, axes)
            self._law = self._chances.lotteries
        self._outcomes = check_columns(outcomes, self._law)
        self.space.separate(axes.moving if self._law is None else permanent(self._law, axes))
        self._terminal = None if terminal is None else axes.flags("terminal", terminal)
        self._terminal_value = None if terminal_value is None else last_values(terminal_value, axes)
        if isinstance(axes, Representatives):
            symmetry.check_primitives(axes, self._arguments)
        given = static or horizon or distribution is not None
        self._distribution = first_states(distribution, axes) if given else None

    def at(self, kinds: Kinds) -> "Game":
        arguments: dict[str, Any] = {**self._arguments, "covariates": kinds}
        return Game(**arguments)

    def optional_parameters(self) -> dict[str, Parameter]:
        upper = max(LARGEST_BETA, self._beta)
        beta = Parameter("beta", self._beta, lower=0, upper=upper, start=self._beta, fixed=True)
        return {"beta": beta}

    def _discounts_by_parameter(self, binding: Binding) -> bool:
        """Whether there is a parameter named beta that means nothing else."""
        if "beta" not in {*binding.free, *binding.fixed} - self._named():
            return False
        return self._payoff is None or not reads(self._payoff, "beta", self._axes, binding)

    def _named(self) -> set[str]:
        """The parameters that the features and the transition name."""
        features = self._features.by_player if self._features else []
        return {*(self._chances.names if self._chances else ())}.union(*features)

    def bind(self, binding: Binding) -> Model:
        axes, chances, law, beta, place = self._axes, self._chances, self._law, self._beta, None
        terms = self._features or nonlinear_terms(self._payoff, axes, binding)
        regressors, coefficients = arrange(terms, axes, binding)
        if self._discounts_by_parameter(binding):
            place = binding.free.index("beta") if "beta" in binding.free else None
            beta = binding.fixed.get("beta", beta)
        observer: Observer | None
        moving = chances is not None and not {*chances.names}.isdisjoint(binding.free)
        if chances:
            estimated, bound = tuple(chances.variables), chances.bind(binding)
            observer = Observer(axes, chances.lotteries, self._outcomes, estimated, bound)
            law = chances.pattern() if moving else chances.at(binding.fixed)
        else:
            observer = Observer(axes, law, self._outcomes) if isinstance(law, dict) else None
        primitives = regressors, law, beta, self._terminal
        tables: Callable[[], Tables] = partial(tabulate, axes, *primitives, self._terminal_value)
        if isinstance(axes, Representatives):
            tables, observer = partial(SymmetricTables, axes, *primitives), None
        dynamics: Dynamics
        if observer and moving:
            dynamics = tabulated = tables()
            motion: Motion | None = Motion(dynamics, place, ParametricLaw(tabulated, observer))
        else:
            plain = not (self._terminal or axes.horizon or isinstance(axes, Representatives))
            dynamics = (factored(axes, regressors, law, beta) if plain else None) or tables()
            motion = None if place is None else Motion(dynamics, place, None)
        model = GameModel(
            dynamics, coefficients, self._shocks, binding, tabulate=tables, motion=motion,
            distribution=self._distribution, static=law is None, observer=observer,
        )  # fmt: skip
        if (beta > 0 or place is not None) and self._terminal is None:
            model.warnings = idle_shocks(axes, regressors, dynamics.moves)
        return model

    def check(self, values: Mapping[str, float]) -> None:
        named, given = self._named(), set(values)
        if self._discounts_by_parameter(Binding((), values)):
            self._check_beta(values["beta"])
            given.remove("beta")
        moving = set(self._chances.names if self._chances else ())
        faults = [f"the feature {name} has no Parameter" for name in named - moving - given]
        faults += [f"the transition's {name} has no Parameter" for name in moving - given]
        if self._features:
            faults += [f"the parameter {name} has no feature" for name in given - named]
        if faults:
            raise InputError(
                f"Features and parameters must have the same names: {'; '.join(sorted(faults))}."
            )
        if self._features is None:
            nonlinear_terms(self._payoff, self._axes, Binding((), values))
            if isinstance(self._axes, Representatives):
                symmetry.check_payoff(self._axes, self._payoff, values)
        if self._chances:
            self._chances.at(values)

    def check_bounds(self, parameters: Mapping[str, Parameter]) -> None:
        if self._chances:
            self._chances.check_bounds(parameters)
        values = {name: parameter.initial for name, parameter in parameters.items()}
        if self._discounts_by_parameter(Binding((), values)) and not parameters["beta"].fixed:
            self._check_beta(parameters["beta"].lower, "The bounds on the")
            self._check_beta(parameters["beta"].upper, "The bounds on the")

    def _check_beta(self, beta: float, what: str = "The") -> None:
        _check_discount(beta, self.space.horizon, what)
        if self._law is None:
            raise InputError("This game has no law of motion, so it has no discount factor beta.")


def _lay_out(space: ChoiceSpace) -> Axes:
    """The cases on which the author's functions are evaluated."""
    if isinstance(space, SymmetricSpace):
        return Representatives(space)
    check_size(axes := Axes(space))
    return axes


def _check_discount(beta: Any, horizon: int | None, what: str = "The") -> None:
    real = issubclass(type(beta), Real) and not isinstance(beta, bool)
    if not real or not (0 <= beta < 1 or (horizon and beta == 1)):
        raise InputError(f"{what} discount factor beta must be at least 0 and below 1: {beta!r}.")


def _with_period(states: Mapping[str, Grid] | None, horizon: int | None) -> Mapping[str, Grid]:
    """The state variables, led by the period where there is a horizon."""
    states = {} if states is None else states
    if horizon is None or not isinstance(states, Mapping):
        return states
    check_count("The horizon", horizon, 1, MAX_HORIZON)
    if "period" in states:
        raise InputError("A game with a horizon has a period already. Leave it out of states.")
    return {"period": range(1, horizon + 1), **states}
