"""The blocks of a vector: groups of entries that are solved for apart."""

from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array


class Partition:
    """`count` blocks of a vector of length `size`. `label` (size,) gives each entry's block.

    Within a block the entries keep their order. Blocks shorter than `width` are padded at the end.
    """

    def __init__(self, label: Array, count: int) -> None:
        self.label, self.count, self.size = label, count, len(label)
        self.lengths = np.bincount(label, minlength=count)
        self.width = int(self.lengths.max())
        self._even = self.count * self.width == self.size
        #: Whether the blocks are equally long, and follow one another.
        self.contiguous = self._even and bool((np.diff(label) >= 0).all())

    @cached_property
    def _position(self) -> Array:
        """Each entry's place in the flattened (count, width)."""
        position = np.empty(self.size, dtype=np.intp)
        filled = np.arange(self.width) < self.lengths[:, None]
        position[np.argsort(self.label, kind="stable")] = np.flatnonzero(filled)
        return position

    @cached_property
    def index(self) -> Array:
        """The entries of each block, (count, width); `size` stands for padding."""
        index = np.full(self.count * self.width, self.size)
        index[self._position] = np.arange(self.size)
        return index.reshape(self.count, self.width)

    def split(self, values: Array) -> Array:
        """(..., size) to (..., count, width), padded with zeros. It may be a view."""
        if self.contiguous:
            return values.reshape(*values.shape[:-1], self.count, self.width)
        if not self._even:
            values = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
        parts: Array = values.take(self.index, axis=-1)
        return parts

    def join(self, parts: Array) -> Array:
        """The inverse of `split`: (..., count, width) to (..., size)."""
        flat = parts.reshape(*parts.shape[:-2], self.count * self.width)
        return flat if self.contiguous else flat.take(self._position, axis=-1)

    def sum(self, values: Array) -> Array:
        """The sum over each block and over all leading axes: (..., size) to (count,).

        Here and below, the leading axes may be flattened into the last.
        """
        if self.count == 1:
            return np.array([values.sum()])
        return np.bincount(self.label, values.reshape(-1, self.size).sum(axis=0), self.count)

    def max(self, values: Array) -> Array:
        """The largest of non-negative values in each block: (..., size) to (count,)."""
        if self.count == 1:
            return np.array([values.max()])
        largest: Array = self.split(values.reshape(-1, self.size).max(axis=0)).max(axis=1)
        return largest

    def norm(self, values: Array) -> Array:
        """Each block's Euclidean length: (..., size) to (count,)."""
        lengths: Array = np.sqrt(self.sum(values * values))
        return lengths

    def scale(self, values: Array, factors: Array) -> Array:
        """Each block of (..., size) times its own factor. Zero clears even a NaN."""
        if self.count == 1 and factors[0]:
            return values * float(factors[0])
        each, rows = factors[self.label], values.reshape(-1, self.size)
        return np.reshape(np.where(each == 0, 0, rows) * each, values.shape)

    def tiled(self, times: int) -> "Partition":
        """The blocks of a table (times, size), flattened."""
        return Partition(np.tile(self.label, times), self.count)
