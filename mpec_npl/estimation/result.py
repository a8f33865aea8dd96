"""A scored estimate, and its stored form."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.readers.files import reading
from mpec_npl.errors import InputError
from mpec_npl.estimators.base import Status, Target
from mpec_npl.inference import tests
from mpec_npl.inference.nesting import reproduces
from mpec_npl.problem import Problem
from mpec_npl.storage import plain, replacing
from mpec_npl.tables import Number, Table, significant

_FORMAT, _VERSION = "mpec-npl result", 1
_ARRAYS = ("ccp", "trace")
_VARIANCES = {
    "expected": "expected information",
    "outer": "outer product of scores",
    "cluster": "clustered by market",
    "transitions": "clustered by market, allowing for counted transitions",
    "transitions-expected": "expected information, allowing for counted transitions",
    "bootstrap": "bootstrap over markets",
}


class _Estimated:
    """What a result knows only in the process that estimated it. It is never saved or pickled."""

    __slots__ = ("_problem",)

    @property
    def _own_problem(self) -> Problem | None:
        """The problem, as its sample completed it."""
        return getattr(self, "_problem", None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(_Estimated):
    """One method's estimate on one sample. A figure that does not exist is NaN, and null in JSON.

    Attributes:
        method: The method, with the options that differ from their defaults.
        status: How it ended; `message` says more.
        theta: The estimate, by name. After a failure, the last iterate.
        se: Standard errors, from `covariance` (K, K), which is of the kind `se_kind`.
        loglik: The log-likelihood at an equilibrium of θ. Only this one ranks methods.
        pseudo_loglik: That of Ψ(θ, P), at the method's own P, which is `ccp` (N, A, S).
        residual: The largest entry of P − Ψ(θ, P), in absolute value.
        seconds: The first stage and the solves from all starts; `setup_seconds` is one-off work.
        target: "mle" or "npl" if the method seeks that estimator.
        on_bound: The parameters on a bound; `unidentified`, those that the data leave open.
        solutions: The distinct successful outcomes of the starts, the best first.
        trace: θ after each iteration, (iterations, K).
        details: What is particular to the method.
        iterations: Those of the start that was kept; `starts` counts the starts.
        warnings: What a reader must know before using the estimate.
        transitions_known: Whether the standard errors take transitions as known.
        formulation: The model's name, with its `arguments` and its `fixed` parameters.
        observations: The sample's size; `counts_digest` tells one sample from another.
        first_stage: The kind of the first CCPs.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry", rn=2)
        >>> result = mn.estimate(problem, problem.simulate(2000, seed=1))
        >>> result.wald({"rn": 0}).p_value < 0.01
        True
    """

    method: str
    status: Status
    theta: dict[str, float]
    se: dict[str, float]
    loglik: float
    pseudo_loglik: float
    residual: float
    iterations: int
    seconds: float
    setup_seconds: float
    message: str
    warnings: tuple[str, ...]
    target: Target
    se_kind: str | None
    transitions_known: bool
    covariance: Array
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    solutions: tuple[dict[str, Any], ...]
    formulation: str
    fixed: dict[str, float]
    observations: int
    counts_digest: str
    first_stage: str
    starts: int
    details: dict[str, Any]
    ccp: Array
    trace: Array
    # A key that is added from here on has a default, so that earlier files still open.
    arguments: dict[str, Any] | None = None

    def of(self, problem: Problem | None) -> "Result":
        """This result, knowing its problem."""
        object.__setattr__(self, "_problem", problem)
        return self

    @property
    def success(self) -> bool:
        """Whether the estimate is the one that the method defines."""
        return self.status.success

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals, θ ± z · se.

        Args:
            level: Their coverage.

        Returns:
            The two ends, by parameter.
        """
        z = tests.critical_value(level)
        return {k: (v - z * self.se[k], v + z * self.se[k]) for k, v in self.theta.items()}

    def wald(
        self, null: Mapping[str, float] | Callable[[dict[str, float]], Sequence[float] | float]
    ) -> tests.ChiSquare:
        """Wald's test.

        Args:
            null: Values of some parameters, or a function of θ (by name) that is zero if it holds.

        Returns:
            The χ² test, with its `statistic`, `df` and `p_value`.
        """
        return tests.wald(self.theta, self.covariance, null)

    def likelihood_ratio(self, restricted: "Result") -> tests.ChiSquare:
        """The likelihood-ratio test. Models that are not nested are refused.

        Args:
            restricted: The MLE on the same sample, with some of these parameters held.

        Returns:
            The χ² test, with its `statistic`, `df` and `p_value`.
        """
        for result in (self, restricted):
            if result.target != "mle" or result.status != Status.CONVERGED:
                raise InputError(
                    f"A likelihood-ratio test needs two converged MLEs, and {result.method} "
                    f"({result.status}) is not one. Estimate with mle, or use wald."
                )
        restrictions = len(self.theta) - len(restricted.theta)
        if self.counts_digest != restricted.counts_digest:
            raise InputError("The two fits are on different samples. Estimate both on one.")
        types = [fit.details.get("types", {}).get("distinct", 1) for fit in (self, restricted)]
        if types[0] != types[1]:
            raise InputError(
                "A test of the number of types is not χ². Compare BIC, in market_types."
            )
        held = {k: v for k, v in restricted.fixed.items() if k not in self.theta}
        if not restricted.theta.keys() < self.theta.keys() or held != self.fixed:
            raise InputError("The restricted fit must fix some of this fit's parameters, no more.")
        _check_nested(self, restricted)
        if self.unidentified or self.on_bound:
            names = ", ".join([*self.unidentified, *self.on_bound])
            raise InputError(f"The test is not χ²: {names} is on a bound or not identified.")
        if restricted.loglik > self.loglik + 1e-6:
            raise InputError(
                "The restricted fit has the higher likelihood, so the other is not the maximum. "
                "Estimate it again with more starts."
            )
        return tests.ChiSquare.of(2 * max(self.loglik - restricted.loglik, 0), restrictions)

    def remarks(self) -> list[str]:
        """Whatever a reader must know before using the estimate."""
        failure = [] if self.success else [f"{self.message} {self.status.advice}".strip()]
        return [*failure, *self.warnings]

    def variance_note(self) -> str:
        """How the standard errors were computed; empty if there are none."""
        if self.se_kind is None:
            return ""
        known = ", with transitions treated as known" if self.transitions_known else ""
        kind = _VARIANCES[self.se_kind]
        if "types" in self.details and self.se_kind in ("expected", "outer"):
            kind = "outer product of the markets' scores"
        return f"Standard errors: {kind}{known}."

    def _overidentification(self) -> str:
        """The method's test of its overidentifying restrictions; empty if it has none."""
        test = self.details.get("overidentification")
        if not (self.success and isinstance(test, dict) and {*test} == {*tests.ChiSquare._fields}):
            return ""
        return f"Overidentifying restrictions: {tests.ChiSquare(**test)}."

    def summary(self, level: float = 0.95) -> Table:
        """Estimates, standard errors, tests of zero and intervals.

        Args:
            level: The coverage of the intervals.

        Returns:
            A table, with `to_text`, `to_markdown`, `to_latex`, `to_html` and `to_frame`.
        """
        rows: list[list[str | Number]] = []
        for name, (lower, upper) in self.intervals(level).items():
            value, se = self.theta[name], self.se[name]
            z = value / se if se > 0 else math.nan
            test = Number(z, "{:z.2f}"), Number(math.erfc(abs(z) / math.sqrt(2)), "{:.3f}")
            ends = (significant(end, se) for end in (lower, upper))
            rows.append([name, *self.cells(name, "{}"), *test, *ends])
        fit = (
            f"loglik {Number(self.loglik)}; pseudo_loglik {Number(self.pseudo_loglik)}; "
            f"residual {Number(self.residual, '{:.1e}')}; {self.iterations} iterations in "
            f"{self.seconds:.3f} s."
        )
        if "bic" in (types := self.details.get("types", {})) and math.isfinite(self.loglik):
            fit += f" AIC {types['aic']:.2f}; BIC {types['bic']:.2f}; initial={types['initial']}."
        notes = [fit, self.variance_note(), self._overidentification(), *self.remarks()]
        return Table(
            ["", "estimate", "se", "z", "p", f"{100 * level:g}% from", "to"],
            rows,
            f"{self.formulation} by {self.method}: {self.status}; "
            f"{self.observations:,} observations",
            [note for note in notes if note],
        )

    def cells(self, name: str, around: str) -> tuple[Number, Number]:
        """A parameter's estimate and standard error, as tables print them."""
        if name in self.unidentified:
            return Number(math.nan, missing="not identified"), Number(math.nan, missing="")
        se, missing = self.se[name], "on a bound" if name in self.on_bound else ""
        return significant(self.theta[name], se), significant(se, around=around, missing=missing)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Returns:
            Everything but the CCPs and the trace, as strict JSON's types.
        """
        return {k: plain(v) for k, v in vars(self).items() if k not in _ARRAYS}

    def save(self, path: str | Path) -> None:
        """Write all of the result as versioned JSON.

        Args:
            path: The file to write.
        """
        content = {"format": _FORMAT, "version": _VERSION, **plain(vars(self))}
        with replacing(path) as draft:
            draft.write_text(json.dumps(content, allow_nan=False) + "\n", encoding="utf-8")

    @staticmethod
    def load(path: str | Path) -> "Result":
        """Read what `save` wrote, in this release or an earlier one.

        Args:
            path: The file.

        Returns:
            The result.
        """
        with reading(path) as file:
            text = file.read_bytes()
        try:
            content = json.loads(text)
            if content["format"] != _FORMAT:
                raise ValueError(f"its format is {content['format']!r}")
            version = content["version"]
            if version == _VERSION:
                return _restore(content)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{path} is not a saved result ({type(error).__name__}: {error}). "
                "Write one with Result.save or estimate --save."
            ) from None
        raise InputError(f"{path} has format version {version}. Upgrade mpec-npl to read it.")


def _check_nested(wide: Result, narrow: Result) -> None:
    """Refuse a `narrow` fit whose equilibrium is none of the `wide` fit's model at any θ."""
    if problem := wide._own_problem:
        if not reproduces(problem, {**wide.theta, **narrow.fixed, **narrow.theta}, narrow.ccp):
            raise InputError(
                "The models are not nested: no values of this fit's parameters give the restricted "
                "fit's probabilities. Make the restricted problem from this one, with fix."
            )
    elif wide.arguments is not None and narrow.arguments is not None:
        # A saved result has no model. An argument with a parameter's name serves simulation only.
        names = {*wide.arguments, *narrow.arguments} - {*wide.theta, *wide.fixed}
        if differ := sorted(k for k in names if wide.arguments.get(k) != narrow.arguments.get(k)):
            raise InputError(
                f"The models may not be nested, since they differ in {', '.join(differ)}. A saved "
                "result cannot be checked: estimate the wider model again, and test that result."
            )


def _restore(content: dict[str, Any]) -> Result:
    def number(value: float | None) -> float:
        return math.nan if value is None else float(value)

    fields = {
        field.name: content[field.name]
        for field in dataclasses.fields(Result)
        if field.name in content or field.default is dataclasses.MISSING
    }
    fields["status"] = Status(fields["status"])
    for name in ("theta", "se"):
        fields[name] = {key: number(content[name][key]) for key in content["theta"]}
    for name in ("loglik", "pseudo_loglik", "residual", "seconds", "setup_seconds"):
        fields[name] = number(fields[name])
    for name in ("warnings", "on_bound", "unidentified", "solutions"):
        fields[name] = tuple(fields[name])
    fields["ccp"] = np.array(fields["ccp"], dtype=float)
    for name in ("covariance", "trace"):
        fields[name] = np.array(fields[name], dtype=float).reshape(-1, len(fields["theta"]))
    return Result(**fields)
