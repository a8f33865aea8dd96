"""What `diagnose`, `verify` and `counterfactual` share: their input checks and their display."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.models.parameters import Parameter
from mpec_npl.problem import Problem
from mpec_npl.storage import plain
from mpec_npl.tables import Table


class Findings(ABC):
    """An answer that prints as tables. A figure that does not exist is NaN, and null in JSON."""

    @abstractmethod
    def tables(self) -> list[Table]:
        """The tables that are printed, each of which also gives Markdown, LaTeX or a DataFrame."""

    def __repr__(self) -> str:
        return "\n\n".join(table.to_text() for table in self.tables())

    def _repr_html_(self) -> str:
        return "\n".join(table.to_html() for table in self.tables())

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON of everything but CCPs."""
        return {k: plain(v) for k, v in vars(self).items() if not k.startswith("ccp")}


def completed(problem: Problem, sample: Sample | None) -> Problem:
    """The problem with the primitives that it takes from the sample, if there is one."""
    if not isinstance(problem, Problem):
        raise InputError("The first argument must be a Problem. Make one with mpec_npl.load.")
    return problem if sample is None else problem.given(sample)


def read_values(problem: Problem, values: object, what: str) -> dict[str, float]:
    """Check a user's numbers for some of the parameters, free or fixed."""
    if not isinstance(values, Mapping) or not values:
        example = {next(iter(problem.parameters)): 1.0}
        raise InputError(f"{what} must give values by name, such as {example}.")
    for name, value in values.items():
        if name not in problem.parameters:
            raise unknown("parameter", name, problem.parameters)
        if Parameter(name, value).value is None:
            raise InputError(f"The value of {name} must be a number, not None.")
    return {name: float(value) for name, value in values.items()}


def named(problem: Problem, theta: Array) -> dict[str, float]:
    """One number for each free parameter, by name."""
    return dict(zip(problem.names, theta.tolist(), strict=True))
