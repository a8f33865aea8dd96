"""A model with its named parameters and its data columns."""

import copy
import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.covariates import Markets, kinds_of
from mpec_npl.data.firms import simulator_of
from mpec_npl.data.layout import Columns
from mpec_npl.data.moves import forbidden_moves
from mpec_npl.data.readers.bins import Bins
from mpec_npl.data.readers.doubts import explaining
from mpec_npl.data.readers.encode import encode, with_kinds
from mpec_npl.data.readers.headers import ColumnNames
from mpec_npl.data.readers.panel import read_panel
from mpec_npl.data.sample import Panel, Sample
from mpec_npl.data.simulate import Derived, Simulator, check_size
from mpec_npl.errors import InputError, check_count, check_seed, unknown
from mpec_npl.models.equilibrium import Equilibrium as Equilibrium
from mpec_npl.models.equilibrium import find_equilibria, solve_equilibrium
from mpec_npl.models.interface import Binding, Model, Specification
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.types.model import TypedModel
from mpec_npl.models.types.specification import Typed
from mpec_npl.numerics.ascent import Box
from mpec_npl.numerics.resources import computing
from mpec_npl.origin import Origin


@dataclasses.dataclass
class _Memo:
    """What a problem has worked out. A changed problem starts afresh."""

    #: The equilibrium at the true parameters, and its distribution of first states.
    played: Array | None = None
    distribution: Array | None = None
    model: Model | None = None
    completed: "WeakKeyDictionary[Panel, Problem]" = dataclasses.field(
        default_factory=WeakKeyDictionary
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, (self.played, self.distribution)  # a worker builds its own model


class Problem:
    """What every estimator solves. A problem never changes: `fix` and the like return a new one.

    Args:
        model: A `Game` or a `Mapping`.
        parameters: Its parameters. θ is the free ones, in this order.
        columns: The names of its data columns.
        equilibrium: CCPs near the equilibrium to simulate from. The default is uniform choice.
        derived: Further columns of simulated data, by name: `rule(x_before, a_before, x)`.
        covariates: The markets to simulate, for a model with covariates: a table with a row for
            each, or a function `(rng, markets)` that draws one.
        shift: What `with_types` shifts unless it is told otherwise, such as the fixed costs.

    Example:
        >>> import mpec_npl as mn
        >>> game = mn.Game(players=2, features=lambda i, x, a: {"rival": -a[0] * a[1]})
        >>> mn.Problem(game, [mn.Parameter("rival", 1.0)])
        <Problem model: 2 player(s), 2 actions, 1 states; estimates rival>
    """

    def __init__(
        self,
        model: Specification,
        parameters: Sequence[Parameter],
        *,
        columns: Columns | None = None,
        equilibrium: Any = None,
        derived: Mapping[str, Derived] | None = None,
        covariates: Markets | None = None,
        shift: str | Sequence[str] | Mapping[str, float] = (),
    ) -> None:
        if not isinstance(model, Specification):
            raise InputError(f"A Problem's model must be a Game or a Mapping, not {model!r}.")
        parameters = list(parameters) if isinstance(parameters, Iterable) else []
        if not parameters or not all(isinstance(p, Parameter) for p in parameters):
            raise InputError("A Problem's parameters must be a list of Parameter objects.")
        self.parameters = {parameter.name: parameter for parameter in parameters}
        if len(self.parameters) != len(parameters):
            raise InputError("Two parameters have the same name. Rename one.")
        self.columns, self._derived = columns or Columns(), derived or {}
        if not isinstance(self.columns, Columns):
            raise InputError('columns must be a Columns object, such as Columns(action="active").')
        if isinstance(self.columns.extra, str) or not isinstance(self._derived, Mapping):
            raise InputError("Give the extra columns as a tuple of names, and derived as a dict.")
        self.columns.check(model.space, self._derived)
        self._guess, self._shift = None, shift
        if equilibrium is not None:
            self._guess = model.space.read_ccp(equilibrium, "equilibrium")
        self._draw = covariates if callable(covariates) else None
        if covariates is not None:
            model = model.at(kinds_of(covariates, model.space.covariates))
        self.specification, self.space = model, model.space
        if not self.space.pending:
            model.check({name: p.initial for name, p in self.parameters.items()})
        self.origin, self._memo = Origin(), _Memo()

    def _with(self, **attributes: Any) -> "Problem":
        problem = copy.copy(self)
        for name, value in {"_memo": _Memo(), **attributes}.items():
            setattr(problem, name, value)
        return problem

    def with_origin(self, origin: Origin) -> "Problem":
        """The same problem, as one that came from there."""
        memo = dataclasses.replace(self._memo, completed=WeakKeyDictionary())
        return self._with(origin=origin, _memo=memo)

    def _at(self, kinds: Kinds | None) -> "Problem":
        """The problem in these kinds of market."""
        if kinds is None or kinds is self.space.kinds:
            return self
        model = self.specification.at(kinds)
        return self._with(specification=model, space=model.space, _draw=None)

    def __repr__(self) -> str:
        space = self.space
        covariates = f"; covariates {', '.join(space.covariates)}" * bool(space.covariates)
        types = space.size // space.observed.size
        return (
            f"<Problem {self.name}: {space.players} player(s), {len(space.actions)} actions, "
            f"{space.observed.size // len(space.kinds):,} states{covariates}; "
            f"{f'{types} types; ' * (types > 1)}estimates {', '.join(self.names)}>"
        )

    @property
    def name(self) -> str:
        """The formulation's name."""
        return self.origin.name

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of θ."""
        return tuple(name for name, p in self.parameters.items() if not p.fixed)

    @property
    def truth(self) -> dict[str, float]:
        """The true values of the free parameters."""
        return dict(zip(self.names, self.vector().tolist(), strict=True))

    @property
    def box(self) -> Box:
        """The bounds on θ."""
        free = [self.parameters[name] for name in self.names]
        return Box(np.array([p.lower for p in free]), np.array([p.upper for p in free]))

    @property
    def model(self) -> Model:
        """The model in the free parameters, as estimators see it."""
        if self._memo.model is None:
            if not self.names:
                raise InputError("Every parameter is fixed. Leave at least one to estimate.")
            if self.space.pending:
                raise InputError(
                    f"{self.name} needs values of {', '.join(self.space.covariates)}. Give it "
                    "data, as in problem.given(sample), or give covariates= a table of markets."
                )
            self.specification.check({name: p.initial for name, p in self.parameters.items()})
            self.specification.check_bounds(self.parameters)
            fixed = {name: p.initial for name, p in self.parameters.items() if p.fixed}
            self._memo.model = self.specification.bind(Binding(self.names, fixed))
        return self._memo.model

    def vector(self, theta: Mapping[str, float] | None = None) -> Array:
        """θ, (K,), from values by name. The true values stand in for those left out."""
        if not isinstance(theta, Mapping | None):
            raise InputError(f"Give theta as a dict with keys among {', '.join(self.names)}.")
        values = {name: self.parameters[name].value for name in self.names}
        for name, value in (theta or {}).items():
            if name not in values:
                raise unknown("free parameter", name, values)
            values[name] = Parameter(name, value).value
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(
                f"{self.name} has no true value for {', '.join(missing)}. Give one, as in "
                f"problem.update({missing[0]!r}, value=1)."
            )
        return np.array(list(values.values()), dtype=float)

    def update(self, name: str, /, **fields: Any) -> "Problem":
        """Change one parameter.

        Args:
            name: Its name.
            **fields: Its new `value`, `lower`, `upper`, `start` or `fixed`.

        Returns:
            A new `Problem`.
        """
        known = self.specification.optional_parameters() | self.parameters
        if name not in known:
            raise unknown("parameter", name, known)
        allowed = ("value", "lower", "upper", "start", "fixed")
        for field in fields.keys() - allowed:
            raise unknown("property of a parameter", field, allowed)
        changes = (*self.origin.changes, (name, fields))
        changed = dataclasses.replace(known[name], **fields)
        return self._with(
            origin=dataclasses.replace(self.origin, changes=changes),
            parameters={**self.parameters, name: changed},
        )

    def fix(self, /, **values: float) -> "Problem":
        """Hold parameters instead of estimating them.

        Args:
            **values: Their values, by name.

        Returns:
            A new `Problem`.
        """
        problem = self
        for name, value in values.items():
            problem = problem.update(name, value=value, fixed=True)
        return problem

    def free(self, *names: str) -> "Problem":
        """Estimate parameters that were held.

        Args:
            *names: Their names. In a game, "beta" is the discount factor.

        Returns:
            A new `Problem`.
        """
        problem = self
        for name in names:
            problem = problem.update(name, fixed=False)
        return problem

    def with_types(
        self,
        types: int,
        *,
        shift: str | Sequence[str] | Mapping[str, float] | None = "auto",
        vary: str | Sequence[str] = (),
        normal: bool = False,
        shares: str | Sequence[str] = (),
        initial: str | None = "auto",
        equilibria: Sequence[Any] | None = None,
    ) -> "Problem":
        """The problem with permanent types of market, which players know and data do not show.

        Type h = 2…H has the probability share2 … shareH. Types in which no parameter differs play
        different equilibria. CCPs hold the states of type 1, then those of type 2, and so on.

        Args:
            types: H, their number.
            shift: Parameters to which type h adds its shift ≥ 0: names, with a minus sign to
                subtract it, or weights by name. "auto" is the problem's own `shift`, unless `vary`
                or `equilibria` is given.
            vary: Parameters of which each type has its own value: rn, rn2, rn3.
            normal: Make the shifts `sigma` times H equally likely slices of a standard normal.
            shares: Covariates in which the types' probabilities are a logit.
            initial: What the first state says of the type. "stationary" draws it from the type's
                long-run distribution, "logit" makes the shares a logit in it, and "none" leaves
                it out. "auto" is "stationary" for two types or more, if the model has a known
                long run, and otherwise "none".
            equilibria: The equilibrium that each type plays in simulation: CCPs, or its number
                among `equilibria()`, from 1.

        Returns:
            The `Problem`, with the types' parameters after its own.

        Example:
            >>> import mpec_npl as mn
            >>> mn.load("three_firm_entry").with_types(2).names
            ('rs', 'rn', 'shift2', 'share2')
        """
        how = {"vary": vary, "normal": normal, "shares": shares, "initial": initial}
        origin = self.origin
        if origin.build:
            again = {"types": types, "shift": shift, "equilibria": equilibria, **how}
            origin = dataclasses.replace(origin, build=partial(_build_typed, origin, again))
        if isinstance(shift, str) and shift == "auto":
            shift = () if vary or equilibria is not None else self._shift
        typed = Typed.of(self.specification, self.parameters, types, shift=shift, **how)
        guesses = None if self._guess is None else [self._guess] * types
        if equilibria is not None:
            guesses = typed.read_equilibria(equilibria, self.equilibria)
        guess = None if guesses is None else typed.space.join(guesses)
        if types == 1 and initial != "stationary":
            return self._with(_guess=guess)
        parameters = {**typed.own, **typed.added}
        return self._with(
            specification=typed,
            space=typed.space,
            parameters=parameters,
            origin=origin,
            _guess=guess,
        )

    def _with_type_count(self, count: int) -> "Problem":
        """The typed problem with fewer types, whose likelihood is of the same data."""
        typed, model = self.specification, self.model
        assert isinstance(typed, Typed)
        assert isinstance(model, TypedModel)
        fewer = typed.with_count(count, model.initial)
        kept = {
            k: p for k, p in self.parameters.items() if k not in typed.added or k in fewer.added
        }
        origin = dataclasses.replace(self.origin, build=None, from_data=None)
        return self._with(
            specification=fewer, space=fewer.space, parameters=kept, origin=origin, _guess=None
        )

    def rebuilt(self, /, **arguments: Any) -> "Problem":
        """The formulation with these arguments changed, and all else, the markets too, as it is."""
        origin = self.origin
        implied = {k: v for k, v in (origin.implied or {}).items() if k not in arguments}
        given = {**origin.given, **arguments}
        problem = self._rebuild(
            dataclasses.replace(origin, given=given, implied=implied, from_data=None)
        )
        same = self.space.kinds.columns and problem.space.covariates == self.space.covariates
        return problem._at(self.space.kinds) if same else problem

    @staticmethod
    def _rebuild(origin: Origin) -> "Problem":
        if origin.build is None:
            raise InputError("This problem was not loaded from a formulation: it has no arguments.")
        problem = origin.build(origin.given, origin.implied or {})
        problem = problem.with_origin(dataclasses.replace(origin, changes=()))
        known = problem.specification.optional_parameters() | problem.parameters
        for name, fields in origin.changes:
            # Data must have every parameter that the user changed; a counterfactual need not.
            if origin.from_data or name in known:
                problem = problem.update(name, **fields)
        return problem

    def psi(self, theta: Mapping[str, float] | None, ccp: Any) -> Array:
        """The best responses Ψ(θ, P).

        Args:
            theta: Values by name. The true values stand in for those left out.
            ccp: P, (N, A, S), or (N, S) for the second of two actions.

        Returns:
            CCPs, (N, A, S).
        """
        self._announce_defaults(theta)
        with computing(self.space.size):
            return self.model.respond(self.space.read_ccp(ccp, "ccp")).ccp(self.vector(theta))

    def equilibrium(self, theta: Mapping[str, float] | None = None, near: Any = None) -> Array:
        """The equilibrium, stable or not, that Newton's method reaches.

        Args:
            theta: Values by name. The true values stand in for those left out.
            near: The CCPs to start from. The default is the problem's own `equilibrium`.

        Returns:
            CCPs, (N, A, S).
        """
        self._announce_defaults(theta)
        return self._solve(theta, near).copy()

    def equilibria(
        self, theta: Mapping[str, float] | None = None, *, starts: int = 200, seed: int = 0
    ) -> list[Equilibrium]:
        """Every equilibrium that a search finds. More may exist.

        Args:
            theta: Values by name. The true values stand in for those left out.
            starts: How many random CCPs to start from.
            seed: Their seed.

        Returns:
            For each, its `ccp`, the spectral radius `rho_psi`, and whether it is `stable`.
        """
        check_count("starts", starts, 1, 1_000_000)
        check_seed(seed)
        model, values = self.model, self.vector(theta)
        self._announce_defaults(theta)
        with computing(self.space.size):
            found = find_equilibria(model, values, starts, seed)
            return [Equilibrium(p, model.respond(p).jacobian(values).radius()) for p in found]

    def _solve(self, theta: Mapping[str, float] | None, near: Any) -> Array:
        own = theta is None and near is None
        if own and self._memo.played is not None:
            return self._memo.played
        model, vector = self.model, self.vector(theta)
        near = near.ccp if isinstance(near, Equilibrium) else self._guess if near is None else near
        guess = self.space.uniform() if near is None else self.space.read_ccp(near, "equilibrium")
        with computing(self.space.size):
            point = solve_equilibrium(model, vector, guess)
        if point is None:
            values = model.binding.named(vector.tolist())
            self.specification.check(values)  # a fault in the model is the better message
            raise InputError(
                f"No equilibrium of {self.name} was found at {values}. "
                "Search with Problem.equilibria, or give the Problem CCPs to start from."
            )
        if own:
            self._memo.played = point.ccp
        return point.ccp

    def _first_states(self, theta: Mapping[str, float] | None, ccp: Array) -> Array:
        own = ccp is self._memo.played
        if own and self._memo.distribution is not None:
            return self._memo.distribution
        with computing(self.space.size):
            distribution = self.model.first_states(self.vector(theta), ccp)
        if own:
            self._memo.distribution = distribution
        return distribution

    def simulate(
        self,
        markets: int | None = None,
        periods: int | None = None,
        *,
        seed: int | np.random.SeedSequence,
        equilibrium: Any = None,
        theta: Mapping[str, float] | None = None,
        covariates: Markets | None = None,
        like: Sample | None = None,
    ) -> Sample:
        """Independent markets in equilibrium, whose first states come from the model.

        A table's or a sample's markets are each used once if they number `markets`, and are
        otherwise drawn with replacement.

        Args:
            markets: How many.
            periods: How many for each. The default is one.
            seed: The same seed gives the same sample.
            equilibrium: Another than the problem's own: an `Equilibrium`, or CCPs near one.
            theta: Values in place of the true ones, such as an estimate.
            covariates: A table or a function in place of the problem's own.
            like: A sample to imitate. It gives the model what that takes from data, and the
                markets their covariates, first states and, by default, number and lengths.

        Returns:
            The `Sample`.

        Example:
            >>> import mpec_npl as mn
            >>> mn.load("three_firm_entry").simulate(100, 5, seed=1).observations
            500
        """
        if not isinstance(seed, np.random.SeedSequence):
            check_seed(seed)
        rng, problem = np.random.default_rng(seed), self if like is None else self.given(like)
        if like is None:
            self._announce_defaults(theta)
            shape = check_size(markets, periods)
            if (source := self._draw if covariates is None else covariates) is not None:
                problem = self._at(kinds_of(source, self.space.covariates, markets, rng))
        elif covariates is not None:
            raise InputError("Give one of like and covariates: a sample has its own covariates.")
        ccp = problem._solve(theta, equilibrium)
        vector = problem.vector(theta)
        simulator = problem._simulator(vector, ccp, rng)
        if like is None:
            sample = simulator.draw(problem._first_states(theta, ccp), *shape)
        else:
            sample = simulator.imitate(like, markets, periods)
        if problem.origin.implied is not None:
            panel = dataclasses.replace(sample.panel, implied={self.name: problem.origin.implied})
            sample = dataclasses.replace(sample, panel=panel)
        if problem is not self:
            self._memo.completed[sample.panel] = problem
        return sample

    def _simulator(self, theta: Array, ccp: Array, rng: np.random.Generator) -> Simulator:
        kind = simulator_of(self.space.observed)
        return kind(self.model, theta, ccp, self.columns, self._derived, rng)

    def _announce_defaults(self, theta: Mapping[str, float] | None) -> None:
        """Warn where every parameter is replaced, as by an estimate, but no data are given."""
        origin = self.origin
        if origin.from_data is None or origin.implied is not None or self.space.pending:
            return
        replaced = {name for name, fields in origin.changes if "value" in fields}
        if not replaced.union(theta if isinstance(theta, Mapping) else ()) >= {*self.names}:
            return
        # Which arguments would data supply? Any panel shows it.
        rng, uniform = np.random.default_rng(0), self.space.uniform()
        simulator = self._simulator(self.vector(theta), uniform, rng)
        trial = simulator.draw(np.ones(self.space.size), 500, 3)
        try:
            defaults = [k for k in origin.from_data(trial.panel.frame) if k not in origin.given]
        except InputError:
            defaults = ["primitives"]
        if defaults:
            warnings.warn(
                f"{self.name} is using its default {', '.join(defaults)}, which an estimate takes "
                "from the data. For an estimate's model, use problem.given(sample).",
                stacklevel=3,
            )

    def read(
        self,
        source: str | Path | pd.DataFrame,
        columns: ColumnNames | None = None,
        *,
        drop_missing: bool = False,
        bins: Mapping[str, Bins] | None = None,
        bin_means: bool = False,
        missing: float | Sequence[float] = (),
        absent_as_inactive: bool = False,
    ) -> Sample:
        """A sample from a file or a DataFrame.

        Args:
            source: Text, Stata, Excel, OpenDocument, Parquet, R or Matlab, compressed or not; wide
                or long.
            columns: For each role, the user's name or the stem of numbered ones, a position from
                1, or a list with one for each player.
            drop_missing: Leave out rows with missing values, and count them, instead of stopping.
            bins: For a continuous state variable, a number of quantile bins, the cut points, or
                "nearest" for the model's grid.
            bin_means: Give a bin the mean of its values, in place of 1 … n.
            missing: Numbers that stand for a missing value, such as −99.
            absent_as_inactive: In a long panel, a firm with no row takes the first action.

        Returns:
            The `Sample`.

        Example:
            >>> import mpec_npl as mn
            >>> problem = mn.load("entry_exit")
            >>> problem.read(problem.simulate(100, 5, seed=1).to_frame()).markets
            100
        """
        panel = read_panel(
            source, self.columns, self.space.observed, columns=columns, drop_missing=drop_missing,
            any_players=self.origin.from_data is not None, bins=bins, bin_means=bin_means,
            missing=missing, absent_as_inactive=absent_as_inactive,
        )  # fmt: skip
        with explaining(panel.warnings):
            return self.encode(panel)

    def encode(self, panel: Panel, *, simulated: bool = False) -> Sample:
        """The sample of a table that is already under the problem's own column names."""
        panel = with_kinds(panel, self.columns, self.space.covariates)
        space = self._complete(panel, simulated).space.observed
        if panel.players != space.players:
            raise InputError(
                f"{panel.source} has {panel.players} players, but {self.name} has {space.players}. "
                "Change the formulation's arguments, or the columns."
            )
        return encode(panel, self.columns, space, simulated=simulated)

    def given(self, sample: Sample) -> "Problem":
        """The problem with what it takes from data: kinds of market, and such as transitions.

        Args:
            sample: The data.

        Returns:
            The `Problem` that an estimate on them uses.
        """
        if not isinstance(sample, Sample):
            raise InputError("The data must be a Sample. Make one with problem.read or .simulate.")
        if sample.space.covariates == self.space.covariates:
            problem = self._complete(sample.panel, sample.simulated)
            if problem.space.observed.matches(sample.space):
                return problem
        raise InputError(
            f"The sample has other players, actions, states or covariates than {self.name}. "
            "Read or simulate it with this problem."
        )

    def cautions(self, sample: Sample, theta: Array) -> tuple[str, ...]:
        """What an estimate θ from these data should warn of, whatever the method."""
        problem = self.given(sample)
        moves = () if sample.simulated else forbidden_moves(problem.model, theta, sample)
        return (
            *sample.panel.warnings,
            *problem.origin.overruled(),
            *problem.model.warnings,
            *moves,
        )

    def _complete(self, panel: Panel, simulated: bool) -> "Problem":
        if panel in self._memo.completed:
            return self._memo.completed[panel]
        problem, origin = self, self.origin
        if origin.from_data:
            implied = panel.implied.get(self.name) if simulated else origin.from_data(panel.frame)
            if implied is not None and implied is not origin.implied:
                # It still follows the data, so that a bootstrap draw gets its own primitives.
                problem = self._rebuild(dataclasses.replace(origin, implied=implied))
        problem = problem._at(panel.kinds)
        if problem is not self:
            self._memo.completed[panel] = problem
            if origin.from_data:
                problem._memo.completed[panel] = problem
        return problem


def _build_typed(
    origin: Origin, how: Mapping[str, Any], given: Mapping[str, Any], implied: Mapping[str, Any]
) -> Problem:
    """Run a formulation again, and give it the types that its problem was given."""
    plain = Problem._rebuild(dataclasses.replace(origin, given=given, implied=implied))
    return plain.with_types(**how)
