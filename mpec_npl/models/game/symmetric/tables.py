"""The dynamics of exchangeable players, as tables over classes of the rivals' profiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.game.symmetric.beliefs import SymmetricBeliefs
from mpec_npl.models.game.symmetric.cases import Representatives
from mpec_npl.models.game.symmetric.constraints import state_terms
from mpec_npl.models.game.symmetric.law import Lotteries, SymmetricLaw, classify
from mpec_npl.models.game.symmetric.space import SymmetricSpace
from mpec_npl.models.game.tables import Tables
from mpec_npl.models.game.transitions import LawMatrix, Lottery
from mpec_npl.models.program import Blocks, Term
from mpec_npl.models.shocks import Shocks


class SymmetricTables(Tables):
    """The tables of one player, whose G groups are classes of profiles and not of states.

    The profiles of a group give the same joint regressors and the same law, whatever the player
    does. In an entry game a group is a market size and a number of active rivals.
    """

    space: SymmetricSpace
    law: SymmetricLaw

    def __init__(
        self,
        cases: Representatives,
        by_player: Sequence[Sequence[Array]],
        lotteries: Mapping[str, Lottery] | LawMatrix | None,
        beta: float,
        flags: Sequence[Array] | None,
    ) -> None:
        regressors, terminal = by_player[0], flags[0] if flags else None
        assert isinstance(lotteries, Mapping | None)
        space, self.cases = cases.space, cases
        shared = [z for z in regressors if cases.involves_rivals(z, 0)]
        own = np.zeros((len(regressors), *space.shape))
        for c in range(len(shared), len(regressors)):
            own[c, 0] = cases.by_own_action(regressors[c])
        distinct = Lotteries(cases, lotteries or {})
        marks = [*shared, *distinct.labels, *([] if terminal is None else [terminal])]
        group, _ = classify(z[..., a] for z in marks for a in range(z.shape[-1]))
        #: Each profile's group.
        self.group, example = classify([np.broadcast_to(group, cases.shape[:-1]).ravel()])

        def by_group(array: Array) -> Array:
            return np.broadcast_to(array, cases.shape)[np.unravel_index(example, cases.shape[:-1])]

        joint = np.reshape([*map(by_group, shared)], (-1, 1, len(example), len(space.actions)))
        first, second = map(by_group, distinct.labels)
        anchored = terminal is None and not cases.horizon
        super().__init__(beta, own, joint, SymmetricLaw(space, distinct, first, second, anchored))
        if terminal is not None:
            self.survival = ~cases.by_own_action(terminal)[None]
            self.survives = 1.0 - by_group(terminal)[None]
        starts = cases.state.searchsorted(np.arange(space.size + 1))
        self._pattern = self.group.astype(np.int32), starts.astype(np.int32)

    def by_state(self, weights: Array) -> Any:
        """Weights on the profiles as a sparse (S, G)."""
        return sparse.csr_array((weights, *self._pattern), shape=(self.space.size, self.groups))

    def beliefs(self, ccp: Array) -> SymmetricBeliefs:
        return SymmetricBeliefs(self, ccp)

    def moves(self, state: Array, action: Array) -> Any:
        group = self.group[self.cases.profile(state, action)]
        return self.law.rows(group * self.profiles + action[0])

    def state_terms(self, shocks: Shocks, variables: Blocks, constraints: Blocks) -> list[Term]:
        return list(state_terms(self, shocks, variables, constraints))

    def memory(self, directions: int) -> float:
        # A few arrays over the profiles, and a Krylov basis, for each direction.
        return 8.0 * directions * (4 * len(self.group) + 100 * self.space.available.size)

    def coupling(self) -> float:
        # The factors fill in, since a state's rivals see states all over the grid.
        space, actions = self.space, self.profiles
        inputs = (actions - 1) * min(space.own_states, space.players - 1) + actions
        return float(actions**2 * space.size * space.blocks.width / 4 + len(self.group) * inputs**2)
