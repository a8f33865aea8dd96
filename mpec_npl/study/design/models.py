"""The model that a method fits, where that is not the one that made the samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.problem import Problem
from mpec_npl.study.design.cells import Formulation, spell

KEYS = ("formulation", "set", "fix", "free")


@dataclass(frozen=True)
class Alternative:
    """Another problem for the same samples.

    One of the study's own formulation knows what the true one does, such as the transitions.
    Another formulation reads each sample as it would a user's file.
    """

    problem: Problem
    rereads: bool

    def read(self, sample: Sample) -> Sample:
        """The same observations, in this problem's states."""
        if self.rereads:
            return self.problem.read(sample.to_frame())
        return self.problem.encode(sample.panel, simulated=sample.simulated)


def check_model(table: Mapping[str, Any]) -> None:
    """Refuse a bad value of one of `KEYS`."""
    if not isinstance(table.get("formulation", ""), str | Path):
        raise InputError(f"formulation must be text in quotes, not {table['formulation']!r}.")
    for key, example in (("set", "{ beta = 0.9 }"), ("fix", "{ rn = 0 }")):
        if not isinstance(table.get(key, {}), Mapping):
            raise InputError(f"A method's {key} must be a table, as in {key} = {example}.")
    names = table.get("free", [])
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError('free must be a list of names, as in free = ["beta"].')
    for name in {*names} & table.get("fix", {}).keys():
        raise InputError(f"{name} is in both fix and free. Leave one out.")


def describe_model(table: Mapping[str, Any]) -> str:
    """How a method's model differs from the study's, as in "beta=0.9, fix rn=0"."""
    parts = [Path(table["formulation"]).stem] if "formulation" in table else []
    parts += [f"{name}={spell(value)}" for name, value in table.get("set", {}).items()]
    parts += [f"fix {name}={spell(value)}" for name, value in table.get("fix", {}).items()]
    return ", ".join([*parts, *(f"free {name}" for name in table.get("free", []))])


def load_alternative(
    table: Mapping[str, Any],
    formulation: Formulation,
    arguments: Mapping[str, Any],
    rereads: bool,
    example: Sample,
) -> Alternative:
    """The method's problem. Reading an `example` checks it, and completes it."""
    alternative = Alternative(formulation.load(arguments), rereads)
    problem = alternative.problem
    sample = alternative.read(example)
    problem = problem if sample.simulated else problem.given(sample)
    problem = problem.fix(**table.get("fix", {})).free(*table.get("free", []))
    for name in table.get("set", {}).keys() & problem.names:
        raise InputError(f"{name} is still estimated, whatever set says. To hold it, use fix.")
    problem.given(sample).model  # noqa: B018 - refuses a problem with nothing to estimate
    return Alternative(problem, rereads)
