"""Functions for user-written mappings and payoffs.

Each works elementwise on numbers, on NumPy arrays, and on the symbols from which exact derivatives
and the MPEC are derived. Arithmetic, `@`, indexing, `sum`, `np.stack` and the like need no help.

Example:
    >>> import mpec_npl as mn
    >>> mn.math.logistic([0.0, mn.math.log(3)]).tolist()
    [0.5, 0.75]
"""

from typing import Any

import numpy as np
from scipy import special

from mpec_npl.errors import InputError
from mpec_npl.models.normal import cdf_function
from mpec_npl.models.symbols import Symbol, find_symbol

__all__ = [
    "exp",
    "if_positive",
    "log",
    "logistic",
    "normal_cdf",
    "normal_quantile",
    "solve",
    "sqrt",
]


def _elementwise(name: str, x: Any) -> Any:
    numeric = getattr(np, name)
    if find_symbol(x) is None:
        return numeric(np.asarray(x, dtype=float))
    return np.frompyfunc(numeric, 1, 1)(x)


def exp(x: Any) -> Any:
    """eˣ.

    Args:
        x: Numbers or symbols, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    return _elementwise("exp", x)


def log(x: Any) -> Any:
    """ln x.

    Args:
        x: Numbers or symbols, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    return _elementwise("log", x)


def sqrt(x: Any) -> Any:
    """√x.

    Args:
        x: Numbers or symbols, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    return _elementwise("sqrt", x)


def logistic(x: Any) -> Any:
    """1 / (1 + e⁻ˣ).

    Args:
        x: Numbers or symbols, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    if find_symbol(x) is None:
        return special.expit(np.asarray(x, dtype=float))
    return 1 / (1 + exp(-np.asarray(x)))


def normal_cdf(x: Any) -> Any:
    """Φ(x).

    Args:
        x: Numbers or symbols, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    if find_symbol(x) is None:
        return special.ndtr(np.asarray(x, dtype=float))
    return np.frompyfunc(_cdf, 1, 1)(x)


def _cdf(x: Any) -> Any:
    if isinstance(x, Symbol):
        return Symbol(cdf_function()(x.value), x.trace)
    return float(special.ndtr(x))


def normal_quantile(p: Any) -> Any:
    """Φ⁻¹(p). In the MPEC it is an unknown z with the constraint Φ(z) = p.

    Args:
        p: Probabilities, of any shape.

    Returns:
        Each one's value, in the same shape.
    """
    symbol = find_symbol(p)
    if symbol is None:
        return special.ndtri(np.asarray(p, dtype=float))
    z = symbol.trace.introduce("quantile", [np.ravel(p)])
    symbol.trace.require(normal_cdf(z) - np.ravel(p))
    return z.reshape(np.shape(p))[()]


def if_positive(test: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `test` > 0, and `otherwise` elsewhere.

    Args:
        test: Numbers or symbols.
        then: A branch, which must be finite and differentiable everywhere.
        otherwise: The other branch, likewise.

    Returns:
        The chosen values. The three arguments broadcast against each other.
    """
    if find_symbol(test) is None:
        return np.where(np.asarray(test, dtype=float) > 0, then, otherwise)[()]
    return np.frompyfunc(_select, 3, 1)(test, then, otherwise)


def _select(test: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(test, Symbol):
        return test.select(then, otherwise)
    return then if test > 0 else otherwise


def solve(matrix: Any, right: Any) -> Any:
    """z with A z = b. In the MPEC, z is further unknowns.

    Args:
        matrix: A, (n, n).
        right: b, (n,) or (n, m).

    Returns:
        z, in the shape of b.
    """
    matrix, right = np.asarray(matrix), np.asarray(right)
    if right.ndim not in (1, 2) or matrix.shape != (len(right), len(right)):
        raise InputError(
            "solve(A, b) needs dense arrays, A of shape (n, n) and b of shape (n,) or (n, m), "
            f"not {matrix.shape} and {right.shape}."
        )
    symbol = find_symbol(np.column_stack([right, matrix]))
    if symbol is None:
        return np.linalg.solve(np.asarray(matrix, dtype=float), np.asarray(right, dtype=float))
    columns = right.reshape(len(right), -1)
    solution = symbol.trace.introduce("solve", [matrix, columns]).reshape(right.shape)
    symbol.trace.require(np.ravel(matrix @ solution - right))
    return solution
