"""The recursive projection method (Kasahara and Shimotsu 2009, §4.2).

Γ takes Newton's step on the subspace Z in which Ψ_P has eigenvalues above δ in modulus, and Ψ's own
step elsewhere (their equation 8):

    Γ(θ, P) = Ψ + Z [(I − Z′Ψ_P Z)⁻¹ − I] Z′ (Ψ − P)

From the two-step estimate θ₀ and P₀ = Ψ(θ₀, P̂), with Z and Ψ_P taken at the last iterate, repeat:

1. θ_j = argmax ℓ(θ, ln Γ(θ, P_{j−1})).
2. P_j = Γ(θ_j, P_{j−1}).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, check_count
from mpec_npl.estimators.iteration.folded import Criterion, Folded
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.operators import NewtonType
from mpec_npl.estimators.iteration.step import Step
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import AFFORDABLE, DIRECT_EIGENVALUES, Jacobian
from mpec_npl.numerics.subspace import Subspace, by_iteration, by_schur

# The subspace's dimension is held from this iteration on: an eigenvalue that hovers at δ would
# otherwise switch the criterion back and forth for ever.
_SETTLED = 10
# A large model renews Γ when a probability has moved by `_FAR`, or the steps stop shrinking. Once
# they are below `_NEAR`, it wants the subspace closely, and at a P within ten such steps.
_FAR, _NEAR = 0.3, 1e-4
_ROUGH, _CLOSE = 5e-2, 3e-4
# A noisy P can put an eigenvalue at one, and θ then runs away. So while P moves by more than the
# first number, Newton's step is at most the second times Ψ's. The fixed points are unchanged.
_UNSETTLED, _GAIN = 0.01, 5.0


@dataclass(frozen=True, kw_only=True)
class RPM(Folded):
    """The recursive projection method (Kasahara and Shimotsu 2009, §4.2).

    Args:
        delta: Eigenvalues of Ψ_P above this modulus get a Newton step.
        exact: Recompute the subspace at every trial θ, not once an iteration.
        refresh: Iterations between Schur decompositions; between them the subspace is updated.
            By default it is one in a small model. A large one finds the subspace by iteration,
            and only when the probabilities have moved.
        xi: Probabilities are kept in [ξ, 1 − ξ].
        steps: Stop after this many; one gives PML-RPM.
    """

    name: ClassVar[str] = "rpm"
    delta: float = 0.5
    refresh: int | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_projection(self.delta, self.refresh)

    def memory(self, model: Model) -> float:
        return Projections(self, model.space, self.delta, self.refresh).memory()

    def iterates(self, task: Task) -> Iterator[Step]:
        projections = Projections(self, task.model.space, self.delta, self.refresh)
        step: Step = npl_step(task, task.ccp, None)
        while True:
            response = task.model.respond(step.image)
            gamma = projections.after(step, response)
            criterion = Criterion(self, task, gamma, response, step.theta, step.image)
            theta = criterion.maximum()
            step = criterion.update(theta)
            yield step


@dataclass(frozen=True, eq=False)
class Projection(NewtonType):
    """Γ, with B = I + Z [(I − Z′Ψ_P Z)⁻¹ − I] Z′. One that is `held` keeps its B everywhere."""

    subspace: Subspace
    held: bool = False
    #: The most by which B may lengthen a step.
    bound: float | None = None

    @staticmethod
    def of(space: ChoiceSpace, jacobian: Jacobian, delta: float) -> "Projection":
        """The operator on the eigenvalues above δ in modulus."""
        return Projection(space, by_schur(by_blocks(jacobian, space.free_blocks), delta))

    def at(self, response: Response, theta: Array) -> "Projection":
        if self.held:
            return self
        jacobian = by_blocks(response.jacobian(theta), self.subspace.blocks)
        return replace(self, subspace=by_schur(jacobian, 0, self.subspace.sizes))

    @cached_property
    def _gain(self) -> Array:
        identity = np.eye(self.subspace.reduced.shape[1])
        gain: Array = np.linalg.inv(identity - self.subspace.reduced)
        if self.bound and np.linalg.norm(gain, axis=(1, 2)).max(initial=0) > self.bound:
            left, lengths, right = np.linalg.svd(gain)
            gain = (left * np.minimum(lengths, self.bound)[:, None]) @ right
        return np.subtract(gain, identity)

    def multiply(self, rows: Array, transposed: bool = False) -> Array:
        blocks, basis = self.subspace.blocks, self.subspace.basis
        gain = self._gain if transposed else self._gain.mT
        change = blocks.split(rows).swapaxes(0, 1) @ basis.mT @ gain @ basis
        return np.add(rows, blocks.join(change.swapaxes(0, 1)))

    def describe(self) -> dict[str, float]:
        return {"subspace": int(self.subspace.sizes.sum())}


class Projections:
    """The Γ of each iteration in turn.

    Every B gives the fixed points of Ψ, and a consistent θ. So a large model, in which the subspace
    is dear, may hold B while P moves little. Its last B is that of a P within 0.001 of the
    estimate's.
    """

    def __init__(
        self, method: Folded, space: ChoiceSpace, delta: float, refresh: int | None
    ) -> None:
        small = space.dimension * space.free_blocks.width**2 <= DIRECT_EIGENVALUES**3
        self._space, self._delta, self._fixed_steps = space, delta, method.needs_first_stage
        self._refresh = refresh or (1 if small or method.exact else None)
        self._last: Projection | None = None
        self._done, self._renewed_at, self._accuracy = 0, np.empty(0), np.inf
        self._changes: list[float] = []

    def memory(self) -> float:
        """The bytes of a Schur decomposition of Ψ_P, or of a search in a sixth of its space."""
        width = self._space.free_blocks.width
        return (
            (40.0 if self._refresh or width <= AFFORDABLE else 8.0) * self._space.dimension * width
        )

    def after(self, step: Step, response: Response) -> Projection:
        """Γ at the step's θ and image, given Ψ(·, image)."""
        if self._refresh:
            self._last = self._on_schedule(step.theta, response, self._refresh)
        else:
            self._last = self._on_demand(step, response)
        self._done += 1
        if self._fixed_steps or step.change < _UNSETTLED:
            return self._last
        return replace(self._last, bound=_GAIN)

    def _on_schedule(self, theta: Array, response: Response, refresh: int) -> Projection:
        """A Schur decomposition, or between two a step of subspace iteration (footnote 17)."""
        if self._last and self._done % refresh:
            return Projection(self._space, self._last.subspace.tracked(response.jacobian(theta)))
        if self._last and self._done - refresh >= _SETTLED:
            return self._last.at(response, theta)
        return Projection.of(self._space, response.jacobian(theta), self._delta)

    def _on_demand(self, step: Step, response: Response) -> Projection:
        last, changes = self._last, self._changes
        changes.append(step.change)
        settled = changes[-1] < _NEAR
        accuracy = _CLOSE if settled or self._fixed_steps else _ROUGH
        if last and not self._fixed_steps and self._accuracy <= accuracy:
            moved = np.abs(step.image - self._renewed_at).max()
            stalled = len(changes) > 4 and max(changes[-2:]) > max(changes[-4:-2])
            if moved < (10 * _NEAR if settled else _FAR) and (settled or not stalled):
                return last
        self._renewed_at, self._accuracy, self._changes = step.image, accuracy, []
        jacobian = by_blocks(response.jacobian(step.theta), self._space.free_blocks)
        start = last.subspace if last else None
        return Projection(self._space, by_iteration(jacobian, self._delta, accuracy, start), True)


def check_projection(delta: float, refresh: int | None) -> None:
    """Refuse options that define no Γ."""
    if refresh is not None:
        check_count("refresh", refresh, 1, 1000)
    if not 0 < delta < 1:
        raise InputError(f"delta must lie between 0 and 1, not {delta}.")
