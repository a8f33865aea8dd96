"""The value of a policy σ against rivals who play by P, from the discounted visits μ to each state:

    W(x; σ) = Σ_y μ(y | x, σ) Σ_a σ(a | y) [z(a, y), e(a, σ)],      μ = (I − βF(σ, P)′)⁻¹ 1_x

The visits are solved for exactly, or counted along simulated paths.
"""

import math

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.deviations import Comparison, Deviations, Simulation
from mpec_npl.models.game.contrasts import differences
from mpec_npl.models.game.dynamics import Dynamics
from mpec_npl.models.game.payoffs import Coefficients
from mpec_npl.models.game.stage import pieces
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.shocks import Shocks
from mpec_npl.numerics.linear import gmres
from mpec_npl.numerics.resources import check_time

# A simulated path ends once it is discounted to this.
_NEGLIGIBLE = 1e-3


class GameDeviations(Deviations):
    """Unilateral deviations in a game."""

    def __init__(
        self, dynamics: Dynamics, coefficients: Coefficients, shocks: Shocks, ccp: Array
    ) -> None:
        self._dynamics, self._coefficients, self._shocks = dynamics, coefficients, shocks
        self._space, self._beliefs = dynamics.space, dynamics.beliefs(ccp)
        self._ccp = self._beliefs.ccp
        self._inverse = shocks.invert(self._ccp, dynamics.available)
        self._beliefs.prepare()

    def _stacked(self, count: int) -> Array | None:
        """Which actions are available, for so many policies stacked as further players."""
        available = self._dynamics.available
        return None if available is None else np.tile(available, (count, 1, 1))

    def perturbed(self, noise: Array) -> Array:
        index = (differences(self._inverse) + noise).reshape(-1, *noise.shape[2:])
        policies = self._shocks.choose(index, self._stacked(len(noise))).ccp
        return policies.reshape(len(noise), *self._ccp.shape)

    def compare(self, policies: Array, starts: Array, simulation: Simulation | None) -> Comparison:
        beliefs, blocks, ccp = self._beliefs, self._space.blocks, self._ccp
        if simulation:
            kept, visits = self._simulate(policies, starts, simulation)
        else:
            kept, visits = self._solve(policies, starts)
        stacked = np.maximum(policies, 1e-30).reshape(-1, *ccp.shape[1:])
        inverse = self._shocks.invert(stacked, self._stacked(len(policies))).reshape(policies.shape)
        keeping, deviating = kept[:, :, None] * ccp, visits[:, :, None] * policies
        # The expected shock is minus the inversion.
        last = keeping * (beliefs.final - self._inverse) - deviating * (beliefs.final - inverse)
        change, features = blocks.split(keeping - deviating), blocks.split(beliefs.features)
        regressors = np.einsum("mnabs,cnabs->mnbc", change, features, optimize=True)
        shocks = blocks.split(last.sum(axis=2)).sum(axis=-1, keepdims=True)
        return Comparison(np.concatenate([regressors, shocks], axis=-1), visits)

    def losses(self, theta: Array, terms: Array) -> tuple[Array, Array]:
        coefficients, regressors = self._coefficients, terms[..., :-1]
        losses = np.einsum("mnbc,cn->mnb", regressors, coefficients.values(theta)) + terms[..., -1]
        return losses, np.einsum("mnbc,kcn->kmnb", regressors, coefficients.slopes(theta))

    def _solve(self, policies: Array, starts: Array) -> tuple[Array, Array]:
        """μ under P and under σ, (m, N, S). One factorisation of I − βF(P) serves every σ."""
        beliefs, blocks, shift = self._beliefs, self._space.blocks, policies - self._ccp
        begin = np.zeros((*starts.shape[:2], self._space.size))
        np.put_along_axis(begin, starts, 1.0, axis=2)
        # `level` adds back a multiple of the value of each block's first state. This transposes it.
        anchors = blocks.index[:, 0]
        begin[..., anchors] += beliefs.level(np.ones(begin.shape[1:]))[:, anchors] - 1
        kept = beliefs.solve(begin, transposed=True)

        def diverted(visits: Array) -> Array:
            moved = shift * visits.reshape(begin.shape)[:, :, None]
            return beliefs.anticipate_transposed(moved).reshape(visits.shape)

        rows = kept.reshape(-1, self._space.size)
        return kept, kept + gmres(diverted, diverted(rows), 1e-9).reshape(kept.shape)

    def _simulate(self, policies: Array, starts: Array, simulation: Simulation) -> Array:
        """μ under P and under σ, (2, m, N, S), along paths that have the same random draws."""
        space, beta, rng = self._space, self._dynamics.beta, simulation.rng
        lasting = math.ceil(math.log(_NEGLIGIBLE, beta)) if 0 < beta < 1 else 1
        periods = simulation.periods or (space.horizon or lasting if beta else 1)
        usual = space.by_player(self._ccp).cumsum(axis=1)[:, :-1]
        own = np.stack([np.broadcast_to(self._ccp, policies.shape), policies]).cumsum(axis=3)
        survival = self._dynamics.survival if isinstance(self._dynamics, Tables) else None
        visits = np.zeros((2, *starts.shape[:2], space.size))
        for some in pieces(starts.size * simulation.paths, 4 * space.players):
            origin = np.arange(*some.indices(starts.size * simulation.paths)) // simulation.paths
            deviation, player, _ = np.unravel_index(origin, starts.shape)
            side, path = np.arange(2)[:, None], np.arange(len(origin))
            state, weight = np.tile(starts.flat[origin], (2, 1)), np.ones((2, len(origin)))
            for _ in range(periods):
                check_time()
                np.add.at(visits, (side, deviation, player, state), weight)
                draws = rng.random((space.players + 1, len(origin)))
                action = (usual[:, :, state] <= draws[:-1, None, None]).sum(axis=1)
                passed = own[side, deviation, player, :-1, state] <= draws[player, path, None]
                action[player, side, path] = chosen = passed.sum(axis=-1)
                weight *= beta if survival is None else beta * survival[player, chosen, state]
                if not weight.any():
                    break
                state, going = self._move(state, action, draws[-1])
                weight *= going
        return visits / simulation.paths

    def _move(self, state: Array, action: Array, draws: Array) -> tuple[Array, Array]:
        """The next states, by inverting each one's distribution, and which have a next state."""
        moves = self._dynamics.moves(state.ravel(), action.reshape(len(action), -1))
        first, last = (ends.reshape(state.shape) for ends in (moves.indptr[:-1], moves.indptr[1:]))
        cumulative = np.append(0, moves.data.cumsum())
        found = cumulative.searchsorted(cumulative[first] + draws) - 1
        going = last > first
        state = state.copy()
        state[going] = moves.indices[np.clip(found, first, last - 1)[going]]
        return state, going
