"""A model with its named parameters and its data columns."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.encode import encode
from mpec_npl.data.readers.panel import read_panel
from mpec_npl.data.sample import Panel, Sample
from mpec_npl.data.simulate import Derived, check_size, simulate
from mpec_npl.errors import InputError, check_count, check_seed, unknown
from mpec_npl.models.equilibrium import find_equilibria, solve_equilibrium
from mpec_npl.models.interface import Binding, Model, Specification
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.ascent import Box
from mpec_npl.numerics.resources import computing


class Equilibrium(NamedTuple):
    """CCPs (N, A, S) that solve P = Ψ(θ, P), and the spectral radius of Ψ_P there."""

    ccp: Array
    rho_psi: float

    @property
    def stable(self) -> bool:
        """Whether best responses converge to it from nearby."""
        return self.rho_psi < 1


@dataclasses.dataclass(frozen=True)
class Origin:
    """The formulation that a problem was loaded from.

    `from_data` gives the problem with the primitives that a table implies. `changes` holds what was
    changed in the parameters since loading, to be carried over to that problem.
    """

    name: str = "model"
    from_data: Callable[[pd.DataFrame], "Problem"] | None = None
    changes: tuple[tuple[str, Mapping[str, Any]], ...] = ()


class Problem:
    """What every estimator solves. A problem never changes: `fix` and the like return a new one.

    Args:
        model: A `Game` or a `Mapping`.
        parameters: Its parameters. θ is the free ones, in this order.
        columns: The names of its data columns.
        equilibrium: CCPs near the equilibrium to simulate from. The default is uniform choice.
        derived: Further columns of simulated data, by name: `rule(x_before, a_before, x)`.
    """

    def __init__(
        self,
        model: Specification,
        parameters: Sequence[Parameter],
        *,
        columns: Columns | None = None,
        equilibrium: Any = None,
        derived: Mapping[str, Derived] | None = None,
    ) -> None:
        if not isinstance(model, Specification):
            raise InputError(f"A Problem's model must be a Game or a Mapping, not {model!r}.")
        parameters = list(parameters) if isinstance(parameters, Iterable) else []
        if not parameters or not all(isinstance(p, Parameter) for p in parameters):
            raise InputError("A Problem's parameters must be a list of Parameter objects.")
        self.parameters = {parameter.name: parameter for parameter in parameters}
        if len(self.parameters) != len(parameters):
            raise InputError("Two parameters have the same name. Rename one.")
        model.check({name: p.initial for name, p in self.parameters.items()})
        self.specification, self.space = model, model.space
        self.columns, self._derived = columns or Columns(), derived or {}
        _check_columns(self.columns, self.space, self._derived)
        self._guess = self.space.uniform()
        if equilibrium is not None:
            self._guess = self.space.read_ccp(equilibrium, "equilibrium")
        self.origin = Origin()

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("model", "_completed")}

    def __repr__(self) -> str:
        players, actions, states = self.space.shape
        return (
            f"<Problem {self.name}: {players} player(s), {actions} actions, {states:,} states; "
            f"estimates {', '.join(self.names)}>"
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

    @cached_property
    def model(self) -> Model:
        """The model in the free parameters, as estimators see it."""
        if not self.names:
            raise InputError("Every parameter is fixed. Leave at least one to estimate.")
        self.specification.check({name: p.initial for name, p in self.parameters.items()})
        fixed = {name: p.initial for name, p in self.parameters.items() if p.fixed}
        return self.specification.bind(Binding(self.names, fixed))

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
            raise InputError(f"{self.name} has no true value for {', '.join(missing)}. Give one.")
        return np.array(list(values.values()), dtype=float)

    def update(self, name: str, /, **fields: Any) -> "Problem":
        """The problem with a parameter's `value`, `lower`, `upper`, `start` or `fixed` changed."""
        if name not in self.parameters:
            raise unknown("parameter", name, self.parameters)
        allowed = ("value", "lower", "upper", "start", "fixed")
        for field in fields.keys() - allowed:
            raise unknown("property of a parameter", field, allowed)
        problem = copy.copy(self)
        for cached in ("_played", "_population"):
            vars(problem).pop(cached, None)
        changes = (*self.origin.changes, (name, fields))
        problem.origin = dataclasses.replace(self.origin, changes=changes)
        changed = dataclasses.replace(self.parameters[name], **fields)
        problem.parameters = {**self.parameters, name: changed}
        return problem

    def fix(self, /, **values: float) -> "Problem":
        """The problem with these parameters held at these values."""
        problem = self
        for name, value in values.items():
            problem = problem.update(name, value=value, fixed=True)
        return problem

    def free(self, *names: str) -> "Problem":
        """The problem with these parameters estimated."""
        problem = self
        for name in names:
            problem = problem.update(name, fixed=False)
        return problem

    def psi(self, theta: Mapping[str, float] | None, ccp: Any) -> Array:
        """Ψ(θ, P), (N, A, S)."""
        with computing(self.space.size):
            return self.model.respond(self.space.read_ccp(ccp, "ccp")).ccp(self.vector(theta))

    def equilibrium(self, theta: Mapping[str, float] | None = None, near: Any = None) -> Array:
        """The CCPs (N, A, S) of the equilibrium, stable or not, that is reached from `near`."""
        if theta is None and near is None:
            return self._played.copy()
        return self._solve(self.vector(theta), near)

    def equilibria(
        self, theta: Mapping[str, float] | None = None, *, starts: int = 200, seed: int = 0
    ) -> list[Equilibrium]:
        """Every equilibrium found from `starts` random CCPs. More may exist."""
        check_count("starts", starts, 1, 1_000_000)
        check_seed(seed)
        model, values = self.model, self.vector(theta)
        with computing(self.space.size):
            found = find_equilibria(model, values, starts, seed)
            return [Equilibrium(p, model.respond(p).jacobian(values).radius()) for p in found]

    @cached_property
    def _played(self) -> Array:
        return self._solve(self.vector(), None)

    @cached_property
    def _population(self) -> tuple[Array, Array]:
        return self._with_distribution(self._played)

    def _with_distribution(self, ccp: Array) -> tuple[Array, Array]:
        with computing(self.space.size):
            return ccp, self.model.distribution(self.vector(), ccp)

    def _solve(self, theta: Array, near: Any) -> Array:
        near = near.ccp if isinstance(near, Equilibrium) else near
        guess = self._guess if near is None else self.space.read_ccp(near, "equilibrium")
        with computing(self.space.size):
            point = solve_equilibrium(self.model, theta, guess)
        if point is None:
            values = self.model.binding.named(theta.tolist())
            self.specification.check(values)  # a fault in the model is the better message
            raise InputError(
                f"No equilibrium of {self.name} was found at {values}. "
                "Search with Problem.equilibria, or give the Problem CCPs to start from."
            )
        return point.ccp

    def simulate(
        self,
        markets: int,
        periods: int = 1,
        *,
        seed: int | np.random.SeedSequence,
        equilibrium: Any = None,
    ) -> Sample:
        """Independent markets at the true parameters, from the stationary distribution.

        `equilibrium` chooses another than the problem's own: an `Equilibrium`, or CCPs near one.
        """
        check_size(markets, periods)
        if not isinstance(seed, np.random.SeedSequence):
            check_seed(seed)
        if equilibrium is None:
            population = self._population
        else:
            population = self._with_distribution(self.equilibrium(near=equilibrium))
        rng, shape = np.random.default_rng(seed), (markets, periods)
        return simulate(self.model, *population, self.columns, self._derived, shape, rng)

    def read(
        self,
        source: str | Path | pd.DataFrame,
        columns: Mapping[str, str] | None = None,
        *,
        drop_missing: bool = False,
        bins: Mapping[str, int | Sequence[float]] | None = None,
    ) -> Sample:
        """A sample from a file or a DataFrame.

        Args:
            source: CSV or TSV, Stata, Excel or Parquet; wide or long.
            columns: The user's name for each role, or the stem of numbered ones.
            drop_missing: Leave out rows with missing values, and count them, instead of stopping.
            bins: For a continuous state variable, a number of quantile bins or the cut points.
        """
        panel = read_panel(
            source, self.columns, self.space, columns=columns, drop_missing=drop_missing,
            any_players=self.origin.from_data is not None, bins=bins,
        )  # fmt: skip
        return self.encode(panel)

    def encode(self, panel: Panel, *, simulated: bool = False) -> Sample:
        """The sample of a table that is already under the problem's own column names."""
        space = self.space if simulated else self._complete(panel).space
        if panel.players != space.players:
            raise InputError(
                f"{panel.source} has {panel.players} players, but {self.name} has {space.players}. "
                "Change the formulation's arguments, or the columns."
            )
        return encode(panel, self.columns, space, simulated=simulated)

    def given(self, sample: Sample) -> "Problem":
        """The problem with whatever its formulation takes from data, such as transitions."""
        if not isinstance(sample, Sample):
            raise InputError("The data must be a Sample. Make one with problem.read or .simulate.")
        problem = self if sample.simulated else self._complete(sample.panel)
        if not problem.space.matches(sample.space):
            raise InputError(
                f"The sample has other players, actions or states than {self.name}. "
                "Read or simulate it with this problem."
            )
        return problem

    @cached_property
    def _completed(self) -> "WeakKeyDictionary[Panel, Problem]":
        return WeakKeyDictionary()

    def _complete(self, panel: Panel) -> "Problem":
        if self.origin.from_data is None:
            return self
        if panel not in self._completed:
            problem = self.origin.from_data(panel.frame)
            # It still follows the data, so that a bootstrap draw gets its own primitives.
            problem.origin = dataclasses.replace(problem.origin, from_data=self.origin.from_data)
            for name, fields in self.origin.changes:
                problem = problem.update(name, **fields)
            self._completed[panel] = problem._completed[panel] = problem
        return self._completed[panel]


def _check_columns(columns: Columns, space: ChoiceSpace, derived: Mapping[str, Derived]) -> None:
    if not isinstance(columns, Columns):
        raise InputError('columns must be a Columns object, such as Columns(action="active").')
    if isinstance(columns.extra, str) or not isinstance(derived, Mapping):
        raise InputError("Give the extra columns as a tuple of names, and derived as a dict.")
    names = [columns.unit, "period", *space.states, *columns.actions(space.players)]
    names += {*columns.extra, *derived}
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"Two columns are named {name!r}. The unit, period, states, actions and further "
                "columns each need a name of their own."
            )
    for name in columns.lags(space.players):
        if name not in space.states:
            raise InputError(f"The columns say that {name} is a lagged action: make it a state.")
