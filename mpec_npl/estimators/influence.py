"""Estimators to first order: θ̂ − θ ≈ Σ over observed choices of an influence table (K, N, A, S).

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
from mpec_npl.models.interface import Model, Response
from mpec_npl.numerics.jacobian import Jacobian


@dataclass(frozen=True, eq=False)
class Linearised:
    """An operator's derivatives at a fixed point: Γ_θ′ (K, L) and Γ_P."""

    tangent: Array
    jacobian: Jacobian


@dataclass(frozen=True)
class Neighbourhood:
    """The model around an equilibrium (θ, P).

    `weights` (N, A, S) are the expected counts, or the observed ones for outer products. `free`
    (K,) is false for parameters on a bound. `first_stage` maps weights on P̂, (K, L), to a table.
    """

    model: Model
    theta: Array
    ccp: Array
    weights: Array
    free: Array
    first_stage: Callable[[Array, Array], Array]

    @cached_property
    def response(self) -> Response:
        """Ψ(·, P)."""
        return self.model.respond(self.ccp)

    @cached_property
    def psi(self) -> Linearised:
        """Ψ_θ and Ψ_P."""
        return Linearised(self.response.tangent(self.theta), self.response.jacobian(self.theta))

    @cached_property
    def equilibrium_scores(self) -> Array:
        """s = d ln P(θ) / dθ, with dP/dθ = (I − Ψ_P)⁻¹ Ψ_θ: (K, N, A, S)."""
        return self.scores(self.psi.jacobian.solve(self.psi.tangent, tolerance=1e-8))

    def scores(self, tangent: Array) -> Array:
        """d ln P for changes (K, L)."""
        return self.model.space.scores(tangent, self.ccp)

    def moment(self, left: Array, right: Array) -> Array:
        """Σ weights · left right′ for two tables: (K, K)."""
        return np.tensordot(left * self.weights, right, axes=([1, 2, 3], [1, 2, 3]))

    def inverse(self, left: Array, right: Array) -> Array:
        """The generalised inverse of `moment`, with zeros for parameters on a bound."""
        scales = [np.sqrt(self.moment(table, table).diagonal()) for table in (left, right)]
        rows, columns = (self.free / np.where(s > 1e-12 * s.max(), s, np.inf) for s in scales)
        scaled = self.moment(left, right) * np.outer(rows, columns)
        inverse: Array = np.linalg.pinv(scaled, rcond=1e-11) * np.outer(columns, rows)
        return inverse

    def efficient(self) -> Array:
        """The influence of the MLE."""
        scores = self.equilibrium_scores
        return np.tensordot(self.inverse(scores, scores), scores, 1)

    def at_fixed_point(self, tangent: Array) -> Array:
        """The influence of the fixed point of an operator with derivative Γ_θ′, (K, L)."""
        instrument = self.scores(tangent)
        return np.tensordot(self.inverse(instrument, self.equilibrium_scores), instrument, 1)

    def after_steps(self, steps: Sequence[tuple[Linearised, Linearised]]) -> Array:
        """The influence after steps from P̂, first stage included: each an objective and an update.

        Each step has θ_j = (Σ a a′)⁻¹ (Σ a − R dP_{j−1}), where a and R come from the operator in
        the objective, and dP_j = Γ_θ θ_j + Γ_P dP_{j−1} from the one in the update. The recursion
        runs backwards, so it carries K rows. One step gives V_PML.
        """
        total = np.zeros((len(self.theta), *self.ccp.shape))
        on_ccp = None
        for (objective, update), run in groupby(reversed(steps)):
            instrument = self.scores(objective.tangent)
            inverse = self.inverse(instrument, instrument)
            weighted = self.weights * instrument / np.maximum(self.ccp, 1e-150)
            feedback = objective.jacobian.apply_transposed(self.model.space.pull(weighted))
            for _ in run:
                if on_ccp is None:
                    on_score, on_ccp = inverse, -inverse @ feedback
                else:
                    on_score = on_ccp @ update.tangent.T @ inverse
                    on_ccp = update.jacobian.apply_transposed(on_ccp) - on_score @ feedback
                total += np.tensordot(on_score, instrument, 1)
        assert on_ccp is not None
        total += self.first_stage(on_ccp, self.ccp)
        return total
