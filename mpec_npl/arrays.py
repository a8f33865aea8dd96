"""The array type that signatures use. Docstrings give the shapes.

N players, A actions, S states, K free parameters, L free choice probabilities. A batch of vectors
is a matrix of rows, so the long axis is always the last and contiguous one.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
