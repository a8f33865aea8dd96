"""Where a problem came from, so that data can complete it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from mpec_npl.problem import Problem

Arguments: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Origin:
    """The formulation that a problem was loaded from, its `defaults` and the user's `given` values.

    `from_data` finds the arguments that a table implies, and `implied` holds them once data have
    completed the problem. `build(given, implied)` runs the formulation. `changes` holds what was
    changed in the parameters since loading, to be carried over.
    """

    name: str = "model"
    defaults: Arguments = field(default_factory=dict)
    given: Arguments = field(default_factory=dict)
    build: Callable[[Arguments, Arguments], "Problem"] | None = None
    from_data: Callable[[pd.DataFrame], Arguments] | None = None
    implied: Arguments | None = None
    changes: tuple[tuple[str, Arguments], ...] = ()

    @property
    def arguments(self) -> dict[str, Any]:
        """Every argument that is in effect."""
        return {**self.defaults, **self.given, **(self.implied or {})}

    def overruled(self) -> tuple[str, ...]:
        """A warning for each argument of the user's that the data replaced."""
        return tuple(
            f"The {name} that you gave was not used: {self.name} takes it from the data."
            for name, value in (self.implied or {}).items()
            if self.given.get(name) is not None and not np.array_equal(self.given[name], value)
        )
