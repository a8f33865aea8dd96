"""What an estimator may ask of a model.

A model shows the fixed point P = Ψ(θ, P) in three forms: as the mapping itself (`Response`), as
smooth equations G(θ, y) = 0 for Newton's method (`Conditions`), and as sparse constraints for a
nonlinear program (`Program`). θ holds the K free parameters only.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.arrivals import Arrivals, Counted, Outcomes
from mpec_npl.models.authored import as_array
from mpec_npl.models.deviations import Deviations
from mpec_npl.models.kinds import Kinds
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.ascent import Box, Expansion
from mpec_npl.numerics.jacobian import Jacobian

if TYPE_CHECKING:
    from mpec_npl.models.program import Program


@dataclass(frozen=True)
class Binding:
    """Which parameters make up θ, in order, and the values of the others."""

    free: tuple[str, ...]
    fixed: Mapping[str, float]

    def named(self, theta: Any) -> dict[str, Any]:
        """Every parameter by name."""
        return {**self.fixed, **{name: theta[k] for k, name in enumerate(self.free)}}


class Response(ABC):
    """θ ↦ Ψ(θ, P) at one P."""

    @abstractmethod
    def ccp(self, theta: Array) -> Array:
        """Ψ(θ, P), of shape (N, A, S)."""

    @abstractmethod
    def likelihood(self, theta: Array, counts: Array) -> Expansion:
        """Σ counts · ln Ψ(θ, P), with its gradient and minus its Hessian in θ."""

    @abstractmethod
    def tangent(self, theta: Array) -> Array:
        """Ψ_θ′ in free coordinates, (K, L)."""

    @abstractmethod
    def jacobian(self, theta: Array) -> Jacobian:
        """Ψ_P in free coordinates, (L, L)."""

    @abstractmethod
    def unknowns(self, theta: Array, *, updated: bool = False) -> Array:
        """The y of `Conditions` that stands for P, or for Ψ(θ, P) if `updated`: (n,)."""


class Conditions(ABC):
    """The equilibrium conditions G(θ, y) at one point. The n unknowns y determine the CCPs."""

    theta: Array
    unknowns: Array
    residual: Array
    ccp: Array
    log_ccp: Array

    @abstractmethod
    def tangent(self) -> Array:
        """G_θ′, (K, n)."""

    @abstractmethod
    def solve(self, rows: Array, tolerance: float = 1e-11) -> Array:
        """G_y⁻¹ b for each row b."""

    @abstractmethod
    def multipliers(self, weights: Array, tolerance: float = 1e-11) -> Array:
        """λ with G_y′ λ = ∇_y Σ weights · ln P(y), for weights (N, A, S): (n,)."""

    @abstractmethod
    def scores(self, changes: Array) -> Array:
        """d ln P for each row dy: (m, n) to (m, N, A, S)."""

    @abstractmethod
    def curvature(self, counts: Array, multipliers: Array, d_theta: Array, d_y: Array) -> Array:
        """Minus the Hessian of Σ counts · ln P(y) − λ′G(θ, y) on m directions (dθ, dy): (m, m)."""


class Model(ABC):
    """A mapping Ψ with its free parameters chosen."""

    space: ChoiceSpace
    binding: Binding
    #: Whether y holds choice-specific values, as EPL needs.
    has_values = False
    #: Whether the model holds a law of motion, which variances treat as known.
    has_transitions = False
    #: Whether parameters give the probabilities of moves. These then belong in the likelihood even
    #: if all those parameters are fixed, so that a restricted fit compares with a free one.
    explains_moves = False
    #: Whether one of those parameters is in θ.
    estimates_transitions = False
    #: Whether it gives `deviations`, which takes payoffs and a known discount factor.
    has_deviations = False
    #: Whether the discount factor is in θ, under the name beta.
    estimates_discount = False
    #: Whether an agent plays alone. The equilibrium is then unique, and Ψ_P is zero there.
    has_one_equilibrium = False
    #: Whether `distribution` is the long-run one, and not the author's or a horizon's average.
    has_long_run = False
    #: What every estimate of the model should warn of.
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def respond(self, ccp: Array) -> Response:
        """Ψ(·, P)."""

    def psi_within(self, theta: Array, ccp: Array, blocks: Array) -> Array:
        """Ψ(θ, P) in the blocks that are flagged, (B,), and P in the others."""
        return np.where(blocks[self.space.blocks.label], self.respond(ccp).ccp(theta), ccp)

    @abstractmethod
    def conditions(self, theta: Array, unknowns: Array) -> Conditions:
        """G and its derivatives at (θ, y)."""

    @abstractmethod
    def distribution(self, theta: Array, ccp: Array) -> Array:
        """The distribution of states in the equilibrium (θ, P), (S,)."""

    @abstractmethod
    def _write_program(self) -> "Program": ...

    @cached_property
    def program(self) -> "Program":
        """The likelihood and the equilibrium constraints, for MPEC."""
        return self._write_program()

    @cached_property
    def _prepared(self) -> dict[object, Any]:
        return {}

    def prepared(self, key: object, build: Callable[[], Any]) -> Any:
        """One-off set-up, such as a solver, that lives as long as the model."""
        if key not in self._prepared:
            self._prepared[key] = build()
        return self._prepared[key]

    def memory(self) -> float:
        """Roughly the bytes of working arrays that any estimate, with its scoring, needs."""
        return 0.0

    def coupling(self) -> float:
        """Roughly how many entries the factors of the program's linear systems hold."""
        return float(self.space.dimension) ** 2

    def moves(self, state: Array, action: Array, theta: Array | None = None) -> Any:
        """Pr(x′) after states (n,) and actions (N, n), a sparse (n, S); None if there is no law.

        θ may be left out only where the law does not depend on it. A row is empty where nothing
        follows.
        """
        return None

    def outcomes(self, arrivals: Arrivals) -> Outcomes:
        """The moves whose probabilities have parameters. Asked only if it `explains_moves`."""
        raise NotImplementedError

    def counted_transitions(self, arrivals: Arrivals) -> Counted | None:
        """The known transition probabilities, as frequencies of these moves; None without any."""
        return None

    def forward(self, theta: Array, ccp: Array) -> Callable[[Array], Array] | None:
        """f ↦ F′f, (..., S): where markets are a period later. None if there is no law."""
        return None

    def first_states(self, theta: Array, ccp: Array) -> Array:
        """The distribution of the state in which a simulated market begins, (S,)."""
        return self.distribution(theta, ccp)

    def type_chances(self, theta: Array, ccp: Array, first: Array) -> Array:
        """The chance of each unobserved type of market, given m first observed states: (H, m)."""
        return np.ones((1, len(first)))

    def relabelling(
        self, theta: Array, ccp: Array, box: Box
    ) -> tuple[Callable[[Array], Array], Array] | None:
        """The change of θ, and the P, that put unobserved types in order; None if they are."""
        return None

    def values(self, theta: Array, ccp: Array) -> Array | None:
        """Each player's present value V of play by P, (N, S); None where there are no payoffs."""
        return None

    def deviations(self, theta: Array, ccp: Array) -> Deviations:
        """The values of other policies against P, under the law of motion of θ."""
        raise NotImplementedError


class Specification(ABC):
    """A model as its author wrote it, before any parameter is fixed."""

    space: ChoiceSpace

    @abstractmethod
    def bind(self, binding: Binding) -> Model:
        """The model in the free parameters."""

    @abstractmethod
    def check(self, values: Mapping[str, float]) -> None:
        """Raise `InputError` unless the model works at these values of all its parameters."""

    def check_bounds(self, parameters: Mapping[str, Parameter]) -> None:  # noqa: B027
        """Raise `InputError` if the model is ill defined somewhere within these bounds."""

    def optional_parameters(self) -> dict[str, Parameter]:
        """The fixed parameters that a problem has without listing them, such as β."""
        return {}

    def at(self, kinds: Kinds) -> "Specification":
        """The same model in these kinds of market."""
        return self


def read_distribution(weights: object, space: ChoiceSpace, size: int | None = None) -> Array:
    """Weights on the `size` states of a kind of market, or of every kind, as probabilities.

    None is uniform. Each kind of market gets its share.
    """
    kinds = len(space.kinds)
    size = size or space.size // kinds
    shares = np.ones(size) if weights is None else as_array(weights, "distribution").ravel()
    if len(shares) in (size, kinds * size) and (shares >= 0).all():
        shares = np.broadcast_to(shares.reshape(-1, size), (kinds, size))
        if (totals := shares.sum(axis=1)).min() > 0 and totals.max() < np.inf:
            return within_kinds(shares, space)
    raise InputError(f"distribution must hold {size} non-negative weights, one a state.")


def within_kinds(weights: Array, space: ChoiceSpace) -> Array:
    """Weights on the states, scaled so that each kind of market has its share: (S,)."""
    by_kind = weights.reshape(len(space.kinds), -1)
    return np.ravel(by_kind / by_kind.sum(axis=1, keepdims=True) * space.kinds.shares[:, None])
