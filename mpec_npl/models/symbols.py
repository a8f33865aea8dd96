"""Run ordinary NumPy code on CasADi scalars, to record what it computes."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError


@dataclass(frozen=True)
class Auxiliary:
    """Unknowns that stand for the result of a "solve" or a "quantile" on `arguments`."""

    kind: str
    arguments: list[Any]
    unknowns: Any


@dataclass
class Trace:
    """One recording: the auxiliary unknowns met so far, and the equations that define them."""

    auxiliaries: list[Auxiliary] = field(default_factory=list)
    equations: list[Any] = field(default_factory=list)

    @cached_property
    def zero(self) -> "Symbol":
        """The constant 0."""
        import casadi

        return Symbol(casadi.SX(0), self)

    def symbols(self, name: str, count: int) -> tuple[Any, Array]:
        """A new CasADi vector, and its entries as a NumPy array of symbols."""
        import casadi

        vector = casadi.SX.sym(name, count)
        return vector, np.array([Symbol(entry, self) for entry in vector.elements()], dtype=object)

    def introduce(self, kind: str, arguments: Sequence[Any]) -> Array:
        """Unknowns of the size of the last argument."""
        vector, entries = self.symbols(f"z{len(self.auxiliaries)}", np.size(arguments[-1]))
        self.auxiliaries.append(Auxiliary(kind, [to_casadi(part) for part in arguments], vector))
        return entries

    def require(self, residuals: Iterable[Any]) -> None:
        """Record equations that must equal zero."""
        self.equations.extend(residuals)


def _binary(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    def forward(self: "Symbol", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented  # NumPy then broadcasts, entry by entry
        return Symbol(operation(self.value, _unwrap(other)), self.trace)

    def backward(self: "Symbol", other: Any) -> Any:
        return Symbol(operation(_unwrap(other), self.value), self.trace)

    return forward, backward


def _unary(name: str) -> Any:
    return lambda self: Symbol(getattr(self.value, name)(), self.trace)


class Symbol:
    """A scalar expression. CasADi's own would turn the NumPy arrays that it meets into matrices."""

    __slots__ = ("trace", "value")

    def __init__(self, value: Any, trace: Trace) -> None:
        self.value, self.trace = value, trace

    # Products with matrices of mostly zeros are common, and each call into CasADi is slow.
    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if self._is_zero(other):
            return self
        return Symbol(self.value + _unwrap(other), self.trace)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if self._is_zero(other) or self is self.trace.zero:
            return self.trace.zero
        return Symbol(self.value * _unwrap(other), self.trace)

    def __pow__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self._power(self, other)

    def __rpow__(self, other: Any) -> Any:
        return self._power(other, self)

    def _power(self, base: Any, exponent: Any) -> Any:
        if self._is_zero(base) and isinstance(exponent, Symbol):
            # The slope of 0ᵇ would come out as 0 · ln 0.
            return exponent.select(0, (-exponent).select(np.inf, 1))
        return Symbol(_unwrap(base) ** _unwrap(exponent), self.trace)

    def _is_zero(self, other: Any) -> bool:
        return other is self.trace.zero if isinstance(other, Symbol) else bool(other == 0)

    __radd__, __rmul__ = __add__, __mul__
    __sub__, __rsub__ = _binary(operator.sub)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __neg__, __pos__, __abs__ = _unary("__neg__"), _unary("__pos__"), _unary("fabs")
    # NumPy's functions call the method of their own name on objects.
    exp, log, sqrt, tanh = _unary("exp"), _unary("log"), _unary("sqrt"), _unary("tanh")

    def log1p(self) -> Any:
        """ln(1 + x)."""
        return (1 + self).log()

    def select(self, then: Any, otherwise: Any) -> "Symbol":
        """`then` where this is positive."""
        import casadi

        return Symbol(casadi.if_else(self.value > 0, _unwrap(then), _unwrap(otherwise)), self.trace)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(
            "The model compares a parameter or a probability, or turns one into a plain number, "
            "which hides its derivatives. Use mpec_npl.math (if_positive, normal_cdf, solve, ...), "
            "and build arrays with np.stack or np.array instead of filling np.zeros."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse
    __float__ = __int__ = __bool__ = _refuse


def _unwrap(entry: Any) -> Any:
    return entry.value if isinstance(entry, Symbol) else float(entry)


def find_symbol(values: Any) -> Symbol | None:
    """The first symbol in a scalar or an array, if there is one."""
    array = np.asarray(values)
    if array.dtype != object:
        return None
    return next((entry for entry in array.flat if isinstance(entry, Symbol)), None)


def to_casadi(values: Any) -> Any:
    """A scalar, vector or matrix of symbols and numbers as a CasADi column or matrix."""
    import casadi

    array = np.asarray(values, dtype=object)
    column = casadi.SX(casadi.vcat([_unwrap(entry) for entry in array.flat]))
    return casadi.reshape(column, *array.shape[::-1]).T if array.ndim == 2 else column


def evaluate(function: Any, *arguments: Any) -> list[Array]:
    """The outputs of a CasADi function, as dense matrices."""
    return [output.full() for output in function.call(list(arguments))]


def instructions(function: Any) -> tuple[list[tuple[int, Any]], dict[int, int]]:
    """An SX function as steps (operation, operands), and the step that gives each output entry.

    The operands are earlier steps, a constant's value, or an input's argument and entry.
    """
    import casadi

    steps: list[tuple[int, Any]] = []
    held: dict[int, int] = {}  # the step whose value each register holds now
    results, places = {}, function.sparsity_out(0).row()
    for k in range(function.n_instructions()):
        code, operands = function.instruction_id(k), function.instruction_input(k)
        if code == casadi.OP_OUTPUT:
            results[places[function.instruction_output(k)[1]]] = held[operands[0]]
            continue
        if code == casadi.OP_CONST:
            operands = function.instruction_constant(k)
        elif code != casadi.OP_INPUT:
            operands = [held[register] for register in operands]
        held[function.instruction_output(k)[0]] = len(steps)
        steps.append((code, operands))
    return steps, results
