"""A cross-section from a Markov chain in its steady state (Kasahara and Shimotsu 2009, Example 2).

P = M(θ) P. The paper names no chain, so this one is our choice: a firm in size class k grows with
probability ½·logistic(growth + slope·k), and shrinks with probability ¼.
"""

from typing import Any

import numpy as np

import mpec_npl as mn


def formulation(classes: int = 6, growth: float = 1.0, slope: float = -0.5) -> mn.Problem:
    if not isinstance(classes, int | np.integer) or not 3 <= classes <= 12:
        raise mn.InputError(f"classes must be a whole number from 3 to 12, not {classes!r}.")

    def psi(theta: dict[str, Any], ccp: Any, x: dict[str, Any]) -> Any:
        up = mn.math.logistic(theta["growth"] + theta["slope"] * np.arange(classes)) / 2
        moves = np.eye(classes, k=-1) * up + np.eye(classes, k=1) / 4
        return (moves + np.diag(1 - moves.sum(axis=0))) @ ccp

    return mn.Problem(
        mn.Mapping(psi, actions=classes),
        [mn.Parameter("growth", growth), mn.Parameter("slope", slope)],
        columns=mn.Columns(unit="firm", action="class"),
    )
