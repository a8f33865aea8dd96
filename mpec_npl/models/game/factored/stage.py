"""The game in each state, with payoffs W_i by post-decision state, and its derivatives."""

from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed, gram, times
from mpec_npl.models.game.dynamics import StageGame
from mpec_npl.models.game.factored.feedback import Feedback
from mpec_npl.models.game.interaction import Interaction, by_state
from mpec_npl.numerics.jacobian import Jacobian
from mpec_npl.numerics.threads import for_each

if TYPE_CHECKING:
    from mpec_npl.models.game.factored.beliefs import FactoredBeliefs


class FactoredStage(StageGame):
    """Φ is linear in each rival's CCPs, so its derivatives are differences of conditional means."""

    beliefs: "FactoredBeliefs"

    def __init__(self, beliefs: "FactoredBeliefs", coefficients: Array, values: Array) -> None:
        self.beliefs, self._coefficients, self._values = beliefs, coefficients, values
        self._players = range(len(values))
        self._feedback: Feedback | None = None

    @cached_property
    def choice_values(self) -> Array:
        # Near an equilibrium, these values are those of play by P.
        self.beliefs.expect_solution(self._values)
        later = self.beliefs.continuation(self._values)
        later += np.einsum("cn,cnas->nas", self._coefficients, self.beliefs.features)
        return later

    def _tables(self, i: int, coefficients: Array, values: Array) -> Array:
        """W_i, less what involves no rival: (m, C, N) and (m, N, S) to (m, Y)."""
        dynamics = self.beliefs.dynamics
        tables = dynamics.forward(values[:, i])
        if len(dynamics.joint):
            tables += coefficients[:, : len(dynamics.joint), i] @ dynamics.joint[:, i]
        return tables

    def _effects(self, i: int, tables: Array) -> tuple[list[int], Array]:
        """Player i's rivals, and their effects on i's tables: (m, A, N − 1, A − 1, S)."""
        rivals = [j for j in self._players if j != i]
        return rivals, self.beliefs.expectations.effects(tables, [i], rivals)

    def _own_effect(self, i: int) -> tuple[list[int], Array]:
        """The same on W_i: (A, N − 1, A − 1, S)."""
        rivals, effects = self._effects(
            i, self._tables(i, self._coefficients[None], self._values[None])
        )
        return rivals, effects[0]

    @property
    def effect(self) -> Array:
        players, actions, size = self.beliefs.ccp.shape
        effect = np.zeros((players, actions, players, actions - 1, size))

        def fill(i: int) -> None:
            rivals, effect_on_i = self._own_effect(i)
            effect[i][:, rivals] = effect_on_i

        for_each(fill, self._players)
        return effect.reshape(players, actions, -1, size)

    def _couplings(self, own: Array | None) -> tuple[Array, Array]:
        """Δ D and P · D, the latter with each player's effect on itself: (W, W, S), (N, W, S)."""
        ccp = self.beliefs.ccp
        players, actions, size = ccp.shape
        gap = np.zeros((players, actions - 1, players, actions - 1, size))
        flow = np.zeros((players, players, actions - 1, size))

        def fill(i: int) -> None:
            rivals, effect = self._own_effect(i)
            gap[i][:, rivals] = effect[1:] - effect[:1]
            flow[i, rivals] = np.einsum("as,ajbs->jbs", ccp[i], effect)
            flow[i, i] = 0 if own is None else own[i]

        for_each(fill, self._players)
        width = players * (actions - 1)
        return gap.reshape(width, width, size), flow.reshape(players, width, size)

    def curvature(
        self, weights: Array, scores: Array, d_coefficients: Array, d_values: Array
    ) -> tuple[Array, Array]:
        # Single precision gives six digits, and a Newton step needs fewer.
        ccp, expectations = self.beliefs.ccp, self.beliefs.expectations
        changes = (scores[:, :, 1:] * ccp[:, 1:]).astype(np.float32)
        coefficients = np.concatenate([self._coefficients[None], d_coefficients])
        values = np.concatenate([self._values[None], d_values])
        hessians = np.zeros((len(ccp), len(scores), len(scores)))
        slopes = np.zeros((len(ccp), *changes.shape[1:]), np.float32)

        def add(i: int) -> None:
            own = weights[i].astype(np.float32)
            tables = self._tables(i, coefficients, values).astype(np.float32)
            rivals, effects = self._effects(i, tables)
            moved = np.einsum("as,kajbs->kjbs", own, effects)
            slopes[i, rivals] = moved[0]
            # A rival's CCPs and the player's own payoffs; then two rivals' CCPs, each pair once.
            moved = moved[1:]
            for place, j in enumerate(rivals):
                if later := rivals[place + 1 :]:
                    both = expectations.effects(tables[:1], [i, j], later)
                    both = both.reshape(len(own), len(own), *both.shape[2:])
                    both = np.einsum("as,ablcs->blcs", own, both[:, 1:] - both[:, :1])
                    moved[:, place] += np.einsum("blcs,klcs->kbs", both, changes[:, later])
                hessians[i] += 2 * gram(changes[:, j], moved[:, place])

        for_each(add, self._players)
        gradient = np.zeros(ccp.shape)
        gradient[:, 1:] = slopes.sum(axis=0, dtype=float)
        # P = exp ln P adds its own curvature.
        hessian = hessians.sum(axis=0) + gram(changes * gradient[:, 1:], scores[:, :, 1:])
        return hessian, gradient * ccp

    def _best_responses(self, slope: Array) -> Feedback:
        if self._feedback is None:
            self._feedback = Feedback(self.beliefs, *self._couplings(None), slope)
        return self._feedback

    def solve(self, slope: Array, rows: Array, tolerance: float) -> Array:
        ccp = self.beliefs.ccp
        flows = np.einsum("knas,nas->kns", rows, ccp)
        index, values = self._best_responses(slope).solve(differences(rows), flows, tolerance)
        change = np.empty_like(rows)
        change[:, :, 0] = values - np.einsum("knas,nas->kns", index, ccp[:, 1:])
        np.add(change[:, :, :1], index, out=change[:, :, 1:])
        return change

    def solve_transposed(self, slope: Array, index: Array, tolerance: float) -> Array:
        on_index, on_flows = self._best_responses(slope).solve_transposed(index[None], tolerance)
        weights: Array = (
            differences_transposed(on_index[0]) + self.beliefs.ccp * on_flows[0, :, None]
        )
        return weights

    def jacobian(self, slope: Array, own: Array | None = None) -> Jacobian:
        return _Jacobian(self, slope, own)


class _Jacobian(Jacobian):
    """Ψ_P, whose solves go through `Feedback`. Its products are set up on first use."""

    def __init__(self, stage: FactoredStage, slope: Array, own: Array | None) -> None:
        self._stage, self._slope, self._own = stage, slope, own
        self._plain = plain = cache(lambda: Interaction(stage, slope, own).jacobian())
        super().__init__(
            slope[:, 0].size, lambda x: plain().apply(x), lambda x: plain().apply_transposed(x)
        )

    def plus(self, left: Array, right: Array) -> Jacobian:
        return self._plain().plus(left, right)

    @cached_property
    def _system(self) -> tuple[Array, Array, Feedback]:
        gap, flow = self._stage._couplings(self._own)
        return gap, flow, Feedback(self._stage.beliefs, gap, flow, self._slope)

    def solve(self, rows: Array, transposed: bool = False, tolerance: float = 1e-11) -> Array:
        gap, flow, feedback = self._system
        shape, respond = (len(rows), *self._slope[:, 0].shape), partial(times, self._slope)
        if transposed:
            on_index, on_flows = feedback.solve_transposed(respond(rows.reshape(shape)), tolerance)
            change = by_state(gap.swapaxes(0, 1), on_index) + by_state(
                flow.swapaxes(0, 1), on_flows
            )
        else:
            flows = by_state(flow, rows).reshape(*shape[:2], -1)
            change = respond(
                feedback.solve(by_state(gap, rows).reshape(shape), flows, tolerance)[0]
            )
        solution: Array = rows + change.reshape(rows.shape)
        return solution
