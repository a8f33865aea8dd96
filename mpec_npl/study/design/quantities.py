"""What a study records of each fit beside θ: functions of it, counterfactuals, and tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mpec_npl.counterfactuals.counterfactual import counterfactual
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimation.result import Result
from mpec_npl.inference.tests import critical_value
from mpec_npl.problem import Problem
from mpec_npl.scripts import Script, blame
from mpec_npl.storage import plain
from mpec_npl.study.design.checks import check_text, number
from mpec_npl.study.design.sources import Source
from mpec_npl.study.store.records import UNRECORDED

MAX_RECORDED = 100
# For each list, the sets of keys that an entry needs, each with those that it may add.
_FORMS: dict[str, dict[tuple[str, ...], tuple[str, ...]]] = {
    "quantities": {("function",): ("truth",), ("change", "outcome"): ("of", "truth")},
    "tests": {("null",): (), ("p_value",): ()},
}
_STAGES = ("change", "before", "after")


@dataclass(frozen=True)
class Function:
    """f(θ), where θ holds every parameter by name, free or held."""

    function: Callable[[dict[str, float]], float]

    def estimate(self, problem: Problem, sample: Sample, result: Result) -> tuple[float, float]:
        """The value, and its standard error √(g′Vg), with g = ∂f/∂θ by central differences."""

        def at(shift: Mapping[str, float]) -> float:
            moved = {name: value + shift.get(name, 0) for name, value in result.theta.items()}
            return float(self.function(result.fixed | moved))

        # A step is a share of a standard error, so that no unit matters. A parameter without one
        # only has to show whether f depends on it.
        steps = {
            k: 1e-4 * (se if se > 0 else abs(result.theta[k]) or 1) for k, se in result.se.items()
        }
        slopes = np.array([(at({k: h}) - at({k: -h})) / (2 * h) for k, h in steps.items()])
        used = np.flatnonzero(slopes)
        variance = slopes[used] @ result.covariance[np.ix_(used, used)] @ slopes[used]
        return at({}), math.sqrt(variance) if variance > 0 else math.nan

    def truth(self, source: Source) -> float:
        """At the true values; NaN if one that it reads is unknown."""
        with blame(getattr(getattr(self.function, "__code__", None), "co_filename", "")):
            value = self.function({name: source.truth(name) for name in source.problem.parameters})
        if not isinstance(value, Real):
            raise InputError(f"The function must return one number, not {value!r}.")
        return float(value)


@dataclass(frozen=True)
class Outcome:
    """An outcome of a counterfactual: `of` says before it, after it, or the change."""

    change: Mapping[str, Any]
    outcome: str
    of: str

    def estimate(
        self, problem: Problem, sample: Sample | None, result: Result | None
    ) -> tuple[float, float]:
        """The value, and its standard error by the delta method."""
        found = counterfactual(problem, self.change, result, sample=sample)
        if self.outcome not in found.outcomes:
            raise unknown("outcome", self.outcome, found.outcomes)
        entry: Any = found.outcomes[self.outcome]
        low, high = entry[f"{self.of}_interval"]
        return entry[self.of], (high - low) / (2 * critical_value(found.level))

    def truth(self, source: Source, sample: Sample | None = None) -> float:
        """In the equilibrium that made the samples, which a folder of files does not reveal.

        Given a simulated sample, it is the outcome in that sample's kinds of market.
        """
        if source.files:
            return math.nan
        if sample:
            return self.estimate(source.problem.given(sample), None, None)[0]
        return self.estimate(source.problem, source.panel, source.result)[0]


@dataclass(frozen=True)
class Test:
    """A Wald test of `null`, or the user's own `function(problem, sample, result)`."""

    null: Mapping[str, float] | Callable[[dict[str, float]], Any] | None = None
    function: Callable[[Problem, Sample, Result], float] | None = None

    def p_value(self, problem: Problem, sample: Sample, result: Result) -> float:
        """NaN for a null about a parameter that this method does not estimate."""
        if self.function:
            value = float(self.function(problem, sample, result))
            if value < 0 or value > 1:
                raise InputError(f"A p-value lies between 0 and 1, not {value:g}.")
            return value
        assert self.null is not None
        if isinstance(self.null, Mapping) and not self.null.keys() <= result.theta.keys():
            return math.nan
        return result.wald(self.null).p_value


@dataclass(frozen=True)
class Recorded:
    """A study's quantities and tests, by label."""

    quantities: Mapping[str, Function | Outcome]
    tests: Mapping[str, Test]

    @property
    def parts(self) -> list[Function | Outcome | Test]:
        """All but the labels."""
        return [*self.quantities.values(), *self.tests.values()]

    def of(
        self, problem: Problem, sample: Sample, result: Result, source: Source, drawn: Sample
    ) -> tuple[dict[str, Any], list[str]]:
        """The entries of a fit's row, and why any is missing. `drawn` is the source's sample.

        A quantity is its value and standard error. Where each sample has covariates of its own, so
        has it a true value of its own, which follows them.
        """
        problems: list[str] = []
        own_truth = bool(drawn.space.covariates) and not source.panel

        def attempt(label: str, compute: Callable[[], Any]) -> Any:
            try:
                return compute()
            except Exception as error:  # the estimate stands without it
                if result.success:
                    problems.append(f"{label}{UNRECORDED}{type(error).__name__}: {error}")
                return None

        def quantity(one: Function | Outcome) -> list[float]:
            truth = [one.truth(source, drawn)] if own_truth and isinstance(one, Outcome) else []
            return [*one.estimate(problem, sample, result), *truth]

        entries = {
            "quantities": [attempt(k, partial(quantity, q)) for k, q in self.quantities.items()],
            "p_values": [
                attempt(label, partial(test.p_value, problem, sample, result))
                for label, test in self.tests.items()
            ],
        }
        return {key: plain(values) for key, values in entries.items() if values}, problems


def check_lists(lists: Mapping[str, Any]) -> None:
    """Refuse malformed `quantities` or `tests`."""
    for title, forms in _FORMS.items():
        tables = lists[title]
        if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
            raise InputError(f"{title} must be a list of tables, each headed [[{title}]].")
        if len(tables) > MAX_RECORDED:
            raise InputError(f"A study can have {MAX_RECORDED} {title}, not {len(tables):,}.")
        for table in tables:
            needed = next((keys for keys in forms if {"label", *keys} <= table.keys()), None)
            if needed is None:
                choices = " or ".join(" with ".join(keys) for keys in forms)
                raise InputError(f"Each of the {title} needs a label, and {choices}.")
            for key in table.keys() - {"label", *needed, *forms[needed]}:
                raise unknown(f"key beside {needed[0]}", key, ["label", *needed, *forms[needed]])
            check_text("label", table["label"])
            if [other.get("label") for other in tables].count(table["label"]) > 1:
                raise InputError(f"Two {title} are called {table['label']!r}. Rename one.")
            if table.get("of", _STAGES[0]) not in _STAGES:
                raise unknown("value of `of`", table["of"], _STAGES)


def build_quantity(table: Mapping[str, Any], folder: Path) -> Function | Outcome:
    """One of a study's checked `quantities`. This runs a user's file."""
    if "function" in table:
        return Function(_function(table["function"], folder))
    check_text("outcome", table["outcome"])
    if not isinstance(table["change"], Mapping):
        raise InputError("change must be a table, as in change = { rn = 0 }.")
    return Outcome(table["change"], table["outcome"], table.get("of", _STAGES[0]))


def build_test(table: Mapping[str, Any], folder: Path, parameters: Sequence[str]) -> Test:
    """One of a study's checked `tests`. `parameters` are those that some method estimates."""
    if "p_value" in table:
        return Test(function=_function(table["p_value"], folder))
    if not isinstance(table["null"], Mapping) or not table["null"]:
        return Test(_function(table["null"], folder))
    for name in table["null"].keys() - parameters:
        raise unknown("free parameter", name, parameters)
    return Test({name: number(name, value) for name, value in table["null"].items()})


def _function(given: Any, folder: Path) -> Callable[..., Any]:
    path, _, name = str(given).rpartition(":")
    if isinstance(given, str) and path.endswith(".py"):
        found = Script.run(folder / Path(path).expanduser()).names.get(name)
    else:
        found = given
    if not callable(found):
        raise InputError(f'{given!r} names no function. Write it as "FILE.py:NAME".')
    return found  # type: ignore[no-any-return]
