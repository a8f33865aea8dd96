"""Transition probabilities that depend on parameters.

`transition(theta, x, a)` runs once, on symbols. Its distinct probabilities are numbered, and the
lotteries then hold those numbers as labels. Label 0 is the probability zero.
"""

import inspect
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.arrivals import Traced
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.game.transitions import Lottery, check_lotteries, filled
from mpec_npl.models.interface import Binding
from mpec_npl.models.parameters import Parameter
from mpec_npl.models.symbols import Symbol, Trace, evaluate, to_casadi

_MOST_CELLS = 2_000_000
# Points within the bounds at which the probabilities are tried, besides as many corners.
_TRIALS = 256
_ROUNDING = 1e-12


def takes_theta(transition: Any) -> bool:
    """Whether a transition is a function whose first argument is named theta."""
    try:
        return next(iter(inspect.signature(transition).parameters), None) == "theta"
    except (TypeError, ValueError):
        return False


class Unknowns(dict[str, Symbol]):
    """The `theta` of a transition: each name that is asked for becomes a symbol."""

    def __init__(self) -> None:
        super().__init__()
        self.trace = Trace()

    def __missing__(self, name: str) -> Symbol:
        self[name] = symbol = self.trace.symbols(f"theta{len(self)}", 1)[1][0]
        return symbol  # type: ignore[no-any-return]


class Chances:
    """The C probabilities, as a `function` of the parameters `names`.

    `lotteries` are those of all state variables, with labels for those in `variables`.
    """

    def __init__(self, lotteries: dict[str, Lottery], theta: Unknowns, axes: Axes) -> None:
        import casadi

        self.names, self._axes = tuple(theta), axes
        self.variables = [
            k for k, own in lotteries.items() if any(p.dtype == object for p, _ in own)
        ]
        cells = sum(chance.size for name in self.variables for chance, _ in lotteries[name])
        if cells > _MOST_CELLS or theta.trace.auxiliaries:
            raise InputError(
                "These transition probabilities take too many values, or use solve or "
                "normal_quantile. Write them more simply, or on coarser grids."
            )
        numbered: dict[object, tuple[int, Any]] = {0.0: (0, 0.0)}

        def label(entry: Any) -> int:
            key = entry.value.serialize() if isinstance(entry, Symbol) else float(entry)
            return numbered.setdefault(key, (len(numbered), entry))[0]

        self.lotteries = lotteries | {
            name: [
                (np.reshape([label(entry) for entry in chance.flat], chance.shape), value)
                for chance, value in lotteries[name]
            ]
            for name in self.variables
        }
        entries = to_casadi([entry for _, entry in numbered.values()])
        self.function = casadi.Function("p", [to_casadi(list(theta.values()))], [entries])

    def pattern(self) -> dict[str, Lottery]:
        """The lotteries with a one for every probability that is not always zero."""
        return filled(
            self.lotteries,
            self.variables,
            np.sign(np.arange(self.function.numel_out(), dtype=float)),
        )

    def bind(self, binding: Binding) -> Traced:
        """The C probabilities as a function of the free parameters."""
        theta, entries = Trace().symbols("theta", len(binding.free))
        named = binding.named(entries)
        return Traced(theta, self.function(to_casadi([named[name] for name in self.names])))

    def at(self, values: Mapping[str, float]) -> dict[str, Lottery]:
        """The lotteries at these values of the parameters, checked."""
        point = np.array([values[name] for name in self.names])
        chances = evaluate(self.function, point)[0].ravel()
        lotteries = filled(
            self.lotteries,
            self.variables,
            np.where(abs(chances) < _ROUNDING, abs(chances), chances),
        )
        try:
            check_lotteries(lotteries, self._axes)
        except InputError as error:
            raise InputError(f"With {self._describe(point)}: {error}") from None
        return lotteries

    def check_bounds(self, parameters: Mapping[str, Parameter]) -> None:
        """Try the corners of the bounds and points between them, far out where there are none."""
        rng, own = np.random.default_rng(0), [parameters[name] for name in self.names]
        limits = [(p.initial,) * 2 if p.fixed else (p.lower, p.upper) for p in own]
        columns = []
        for parameter, (lower, upper) in zip(own, limits, strict=True):
            if math.isfinite(upper - lower):
                columns.append(lower + (upper - lower) * rng.beta(0.3, 0.3, _TRIALS))
            else:
                far = rng.choice([-1, 1], _TRIALS) * 10 ** rng.uniform(-8, 10, _TRIALS)
                columns.append(np.clip(parameter.initial + far, lower, upper))
        corners = np.array(list(itertools.islice(itertools.product(*limits), _TRIALS)))
        points = np.vstack([corners[np.isfinite(corners).all(axis=1)], np.transpose(columns)])
        for point in points:
            chances = evaluate(self.function, point)[0].ravel()
            # An overflow far out is the estimator's to step back from.
            outside = np.isfinite(chances) & (np.abs(chances - 0.5) > 0.5 + _ROUNDING)
            if outside.any():
                raise InputError(
                    f"With {self._describe(point)}, which the bounds allow, a transition "
                    f"probability is {chances[outside][0]:g}. Narrow the bounds until all stay "
                    "in [0, 1], or write the probabilities with mn.math.logistic."
                )
        # A sum that is one at the start alone is as wrong.
        for point in points[-3:]:
            if np.isfinite(evaluate(self.function, point)[0]).all():
                self.at(dict(zip(self.names, point, strict=True)))

    def _describe(self, point: Array) -> str:
        return ", ".join(f"{k} = {value:g}" for k, value in zip(self.names, point, strict=True))
