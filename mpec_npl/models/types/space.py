"""The states of a model with types: those that the data show, once for each type."""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import as_array
from mpec_npl.models.space import MAX_ALL_STATES, ChoiceSpace
from mpec_npl.numerics.partition import Partition

COLUMN = "market_type"


class TypedSpace(ChoiceSpace):
    """State x of the `observed` space is state h·S₀ + x for type h, so that S = H·S₀."""

    def __init__(self, observed: ChoiceSpace, types: int) -> None:
        if COLUMN in (*observed.states, *observed.covariates):
            raise InputError(f"The types are numbered by {COLUMN}. Rename that variable.")
        if types * observed.size > MAX_ALL_STATES:
            raise InputError(
                f"{types} types with {observed.size:,} states each exceed {MAX_ALL_STATES:,} "
                "states. Use fewer types, or coarser grids."
            )
        self._observed, self.types = observed, types
        self.states, self.kinds, self.actions = observed.states, observed.kinds, observed.actions
        self.covariates, self.pending = observed.covariates, observed.pending
        self.players, self.pooled, self.horizon = (
            observed.players,
            observed.pooled,
            observed.horizon,
        )
        self.axes = ({COLUMN: np.arange(1, types + 1)}, *observed.axes)
        self.grid_shape, self.size = (types, *observed.grid_shape), types * observed.size
        self.shape = (*observed.shape[:2], self.size)
        self.permanent = (COLUMN, *observed.permanent)
        self.restrict(np.tile(observed.available, types))

    @property
    def observed(self) -> ChoiceSpace:
        return self._observed

    def split(self, table: Array) -> Array:
        """Each type's part, as a view where that is possible: (..., S) to (H, ..., S₀)."""
        return np.moveaxis(table.reshape(*table.shape[:-1], self.types, self._observed.size), -2, 0)

    def join(self, parts: Array | list[Array]) -> Array:
        """The inverse of `split`."""
        return np.concatenate(list(parts), axis=-1)

    def positions(self, length: int) -> Array:
        """Where each type's flattened (…, S₀) of this length lies in a flattened (…, S)."""
        return self.split(np.arange(self.types * length).reshape(-1, self.size)).reshape(-1, length)

    @cached_property
    def free_positions(self) -> Array:
        """Where each type's free coordinates lie among all, (H, L₀)."""
        numbers = np.zeros(self.shape, dtype=np.intp)
        numbers[self.free] = np.arange(self.dimension)
        return self._observed.pack(self.split(numbers))

    @cached_property
    def blocks(self) -> Partition:
        own = self._observed.blocks
        label = own.count * np.arange(self.types)[:, None] + own.label
        return Partition(label.ravel(), self.types * own.count)

    def cells(self, state: Array, action: Array) -> Array:
        size = self._observed.size
        choice, seen = np.divmod(self._observed.cells(state % size, action), size)
        cells: Array = choice * self.size + state // size * size + seen
        return cells

    def by_player(self, table: Array) -> Array:
        return self.join([self._observed.by_player(part) for part in self.split(table)])

    def read_ccp(self, values: object, what: str) -> Array:
        table = as_array(values, what)
        if table.shape[-1:] != (self.size // len(self.kinds),):
            return super().read_ccp(table, what)
        return self.join(
            [self._observed.read_ccp(own, what) for own in np.split(table, self.types, -1)]
        )
