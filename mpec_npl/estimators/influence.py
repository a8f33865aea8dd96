"""Estimators to first order: θ̂ − θ ≈ Σ over the likelihood's n observations of an influence (K, n).

Every asymptotic variance in the package is the variance of such a sum. An estimator that iterates
an operator Γ to its fixed point solves Σ a(θ, P(θ)) = 0 with the instrument a = ∂ ln Γ / ∂θ, so its
influence is (Σ a s′)⁻¹ a, where s = d ln P(θ) / dθ along the equilibrium. Written out, that is
V_NPL, V_RPM and V_qNPL of Kasahara and Shimotsu (2009), and V_MLE where a = s.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import Contributions, log
from mpec_npl.models.interface import Model, Response
from mpec_npl.numerics.jacobian import Jacobian

_RARE = 1e-10


@dataclass(frozen=True, eq=False)
class Linearised:
    """An operator's derivatives at a fixed point: Γ_θ′ (K, L) and Γ_P."""

    tangent: Array
    jacobian: Jacobian


@dataclass(frozen=True)
class Neighbourhood:
    """A task's model and likelihood around an equilibrium (θ, P).

    `first_stage` maps weights on P̂, (K, L), to each choice's effect on them, (K, N, A, S). Sums
    are over the observations that occurred if `outer`, and otherwise over those that are expected.
    """

    task: Task
    theta: Array
    ccp: Array
    first_stage: Callable[[Array, Array], Array]
    outer: bool = False

    @property
    def model(self) -> Model:
        """The model."""
        return self.task.model

    @cached_property
    def likelihood(self) -> Contributions:
        """The likelihood's terms."""
        return self.task.likelihood.at(self.theta, log(self.ccp))

    @cached_property
    def pseudo_likelihood(self) -> Contributions:
        """The pseudo-likelihood's terms."""
        return self.task.likelihood.holding(self.theta, self.ccp).at(self.theta, log(self.ccp))

    @property
    def weights(self) -> Array:
        """The weight of each observation, (n,)."""
        return self.likelihood.observed if self.outer else self.likelihood.expected

    @cached_property
    def free(self) -> Array:
        """Which parameters are off their bounds, (K,)."""
        return ~self.task.on_bound(self.theta)

    @cached_property
    def idle(self) -> Array:
        """Which parameters move no observation but for rounding, (K,)."""
        point = self.model.conditions(self.theta, self.response.unknowns(self.theta))
        regressors = np.abs(point.tangent()).max(axis=1)
        effects = np.abs(self.equilibrium_scores).max(axis=1)
        idle: Array = effects <= np.maximum(1e-10 * regressors, 1e-15 * effects.max())
        return idle

    @cached_property
    def response(self) -> Response:
        """Ψ(·, P)."""
        return self.model.respond(self.ccp)

    @cached_property
    def tangent(self) -> Array:
        """Ψ_θ′, (K, L)."""
        return self.response.tangent(self.theta)

    @cached_property
    def psi(self) -> Linearised:
        """Ψ_θ and Ψ_P."""
        return Linearised(self.tangent, self.response.jacobian(self.theta))

    @cached_property
    def equilibrium_tangent(self) -> Array:
        """dP/dθ′ = ((I − Ψ_P)⁻¹ Ψ_θ)′, (K, L)."""
        if self.model.has_one_equilibrium:
            return self.tangent
        return self.psi.jacobian.solve(self.tangent, tolerance=1e-8)

    @cached_property
    def equilibrium_scores(self) -> Array:
        """s, the scores along the equilibrium: (K, n)."""
        return self.scores(self.equilibrium_tangent)

    @cached_property
    def pseudo_scores(self) -> Array:
        """The scores of the pseudo-likelihood of Ψ, (K, n)."""
        changes = self._log_changes(self.psi.tangent)
        return self.pseudo_likelihood.scores(np.eye(len(self.theta)), changes)

    def scores(self, tangent: Array) -> Array:
        """The scores in θ where it moves P by `tangent`: (K, L) to (K, n)."""
        changes = self._log_changes(tangent)
        return self.likelihood.scores(np.eye(len(self.theta)), changes)

    def _log_changes(self, tangent: Array) -> Array:
        return self.model.space.scores(tangent, self._divisor)

    @property
    def _divisor(self) -> Array:
        # In a choice that is all but impossible, dP / P would be rounding error.
        divisor: Array = np.maximum(self.ccp, _RARE * (self.task.counts == 0))
        return divisor

    def pull_to_mapping(self, weights: Array) -> Array:
        """The slope of Σ weights · ℓ_o in a shift of Ψ, along the equilibrium: (m, n) to (m, L)."""
        on_ccp = self.model.space.pull(self.likelihood.pull(weights)[1] / self._divisor)
        if self.model.has_one_equilibrium:
            return on_ccp
        return self.psi.jacobian.solve(on_ccp, transposed=True, tolerance=1e-8)

    def of_choices(self, table: Array) -> Array:
        """An effect of each choice as one of each observation: (m, N, A, S) to (m, n)."""
        return self.pseudo_likelihood.scores(np.zeros((len(table), len(self.theta))), table)

    def moment(self, left: Array, right: Array) -> Array:
        """Σ weights · left right′: (m, n) and (k, n) to (m, k)."""
        moment: Array = (left * self.weights) @ right.T
        return moment

    def inverse(self, left: Array, right: Array) -> Array:
        """The generalised inverse of `moment`, with zeros for idle parameters and at bounds."""
        scales = [np.sqrt(rows**2 @ self.weights) for rows in (left, right)]
        rows, columns = ((self.free & ~self.idle) / np.where(s > 0, s, np.inf) for s in scales)
        scaled = self.moment(left, right) * np.outer(rows, columns)
        inverse: Array = np.linalg.pinv(scaled, rcond=1e-11) * np.outer(columns, rows)
        return inverse

    def at_fixed_point(self, instrument: Array) -> Array:
        """The influence of the estimator that sets the sum of an instrument (K, n) to zero."""
        influence: Array = self.inverse(instrument, self.equilibrium_scores) @ instrument
        return influence

    def efficient(self) -> Array:
        """The influence of the MLE."""
        return self.at_fixed_point(self.equilibrium_scores)

    def feedback(self, operator: Linearised) -> tuple[Array, Array]:
        """The instrument a of an operator's likelihood, (K, n), and R = Σ a ∂ℓ/∂P′, (K, L)."""
        pseudo = operator is self.psi
        terms = self.pseudo_likelihood if pseudo else self.likelihood
        instrument = self.pseudo_scores if pseudo else self.scores(operator.tangent)
        weighted = self.weights * instrument
        on_image, held = terms.pull(weighted)[1], terms.pull_held(weighted)
        return instrument, pull_to_ccp(
            self.model, operator.jacobian, self.ccp, on_image, self.ccp, held
        )

    def after_steps(self, steps: Sequence[tuple[Linearised, Linearised]]) -> Array:
        """The influence after steps from P̂, first stage included: each an objective and an update.

        Each step has θ_j = (Σ a a′)⁻¹ (Σ a − R dP_{j−1}), where a and R come from the operator in
        the objective, and dP_j = Γ_θ θ_j + Γ_P dP_{j−1} from the one in the update. The recursion
        runs backwards, so it carries K rows. One step gives V_PML.
        """
        total = np.zeros((len(self.theta), len(self.weights)))
        on_ccp = None
        for (objective, update), run in groupby(reversed(steps)):
            instrument, feedback = self.feedback(objective)
            inverse = self.inverse(instrument, instrument)
            for _ in run:
                if on_ccp is None:
                    on_score, on_ccp = inverse, -inverse @ feedback
                else:
                    on_score = on_ccp @ update.tangent.T @ inverse
                    on_ccp = update.jacobian.apply_transposed(on_ccp) - on_score @ feedback
                total += on_score @ instrument
        assert on_ccp is not None
        total += self.of_choices(self.first_stage(on_ccp, self.ccp))
        return total


def pull_to_ccp(
    model: Model, jacobian: Jacobian, image: Array, on_image: Array, ccp: Array, held: Array | float
) -> Array:
    """Gradients in P, (m, L), from weights (m, N, A, S) on ln Γ(θ, P) and on a `held` ln P."""
    through = jacobian.apply_transposed(model.space.pull(on_image / np.maximum(image, 1e-150)))
    gradient: Array = through + model.space.pull(held / np.maximum(ccp, 1e-150))
    return gradient
