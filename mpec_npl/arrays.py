"""The array type that signatures use. Docstrings give the shapes.

N players, A actions, S states, K free parameters, L free choice probabilities. A batch of vectors
is a matrix of rows, so the long axis is always the last and contiguous one.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def over_actions(operation: np.ufunc, table: Array) -> Array:
    """Reduce (N, A, S) to (N, 1, S). With two actions, NumPy's reduction takes twice as long."""
    binary = table.shape[1] == 2
    reduced: Array = (
        operation(table[:, :1], table[:, 1:]) if binary else operation.reduce(table, 1)[:, None]
    )
    return reduced
