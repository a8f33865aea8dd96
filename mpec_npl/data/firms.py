"""Simulating exchangeable players, so that each keeps its columns from period to period."""

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.simulate import Simulator
from mpec_npl.models.game.symmetric.space import SymmetricSpace
from mpec_npl.models.space import ChoiceSpace


class FirmByFirm(Simulator):
    """A market's state is held as 1 + N rows: the common part, then each firm's own state."""

    @property
    def _space(self) -> SymmetricSpace:
        assert isinstance(self.space, SymmetricSpace)
        return self.space

    def _place(self, state: Array) -> Array:
        common, own = self._space.split(state)
        return np.vstack([common, self.rng.permuted(own, axis=0)], dtype=np.int32)

    def _choose(self, state: Array, ahead: Array | int) -> Array:
        space, choose = self._space, super()._choose
        seen = (space.join(state[0], np.roll(state[1:], -i, axis=0)) for i in range(space.players))
        return np.vstack([choose(own, ahead) for own in seen])

    def _move(self, state: Array, action: Array) -> tuple[Array, Array] | None:
        # Firms move independently, so each takes its own part of a draw from the state it sees.
        space, moved = self._space, np.empty_like(state)
        for i in range(space.players):
            if (step := super()._move(*space.seen_by(i, state[0], state[1:], action))) is None:
                return None
            moved[0], own = space.split(step[0])
            moved[1 + i], going = own[0], step[1]
        return moved, going

    def _variables(self, state: Array) -> dict[str, Array]:
        return self._space.values(state[0], state[1:])

    def _numbered(self, state: Array, action: Array) -> tuple[Array, Array]:
        return self._space.seen_by(0, state[0], state[1:], action)


def simulator_of(space: ChoiceSpace) -> type[Simulator]:
    """The kind of simulator that the markets of this space need."""
    return FirmByFirm if space.pooled > 1 else Simulator
