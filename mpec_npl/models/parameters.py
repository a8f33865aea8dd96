"""Named parameters."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from mpec_npl.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Args:
        name: Its name in the model, in results and on the command line.
        value: Its true value, for simulation, and the value that it keeps if `fixed`.
        lower: Its lower bound.
        upper: Its upper bound.
        start: Where searches begin; moved inside the bounds. Estimators never see `value`.
        fixed: Whether it is held at `value` instead of estimated.

    Example:
        >>> import mpec_npl as mn
        >>> mn.Parameter("cost", 2.0, lower=0.5).initial
        0.5
    """

    name: str
    value: float | None = None
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    fixed: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A parameter's name must be text, not {self.name!r}.")
        for field in ("value", "lower", "upper", "start"):
            number = getattr(self, field)
            if number is None and field == "value":
                continue
            bound = field in ("lower", "upper")
            real = isinstance(number, Real) and not isinstance(number, bool)
            if not real or math.isnan(number) or math.isinf(number) > bound:
                raise InputError(f"The {field} of {self.name} must be a number, not {number!r}.")
            object.__setattr__(self, field, float(number))
        if self.fixed not in (True, False):
            raise InputError(f"fixed must be true or false for {self.name}, not {self.fixed!r}.")
        if self.lower >= self.upper:
            raise InputError(f"The lower bound of {self.name} must be below its upper bound.")
        if self.fixed and self.value is None:
            raise InputError(f"{self.name} is fixed, so it needs a value.")

    @property
    def initial(self) -> float:
        """The value that a search begins with."""
        if self.fixed and self.value is not None:
            return self.value
        return min(max(self.start, self.lower), self.upper)
