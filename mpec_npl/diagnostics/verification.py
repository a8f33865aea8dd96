"""Is this NPL estimate right? Four checks, and a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.claims import nearest_point, own_equilibria, read_claim
from mpec_npl.diagnostics.fixed_points import SMALL, default_starts, find_fixed_points
from mpec_npl.errors import check_count, check_seed
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import Findings, completed, named
from mpec_npl.estimation.result import Result
from mpec_npl.estimation.starts import MAX_STARTS, is_searched, search
from mpec_npl.estimators.base import Status
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.selection import can_select, select
from mpec_npl.estimators.task import make_task
from mpec_npl.likelihood.kinds import sample_likelihood
from mpec_npl.likelihood.pearson import is_rejected
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.tables import Cell, Number, Table, significant

# Log-likelihoods that are closer than this are tied.
_TIE = 1e-5
# The level of the test against the MLE.
_LEVEL = 0.01
_SHOWN = 4
_POOR_FIT = (
    "The choice frequencies reject even the MLE's fit. That is usual with real data and is no "
    "fault of the estimate, but an equilibrium that was not found may fit better."
)

_QUESTIONS = {
    "identified": "Is every parameter identified?",
    "fixed_point": "Is it an NPL fixed point?",
    "best": "Is it the best fixed point found?",
    "near_mle": "Is it within sampling error of the MLE?",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verification(Findings):
    """The checks of one NPL estimate.

    Attributes:
        passed: Whether all the checks hold; `verdict` says why, in words.
        checks: `identified`, `fixed_point`, `best` and `near_mle`. None where a check could not
            be made, which does not pass.
        theta: The estimate that was checked, and `loglik` the likelihood at its own equilibrium.
        radius: The spectral radius of the sample NPL mapping there, if it is a fixed point.
        stable: Whether that is below one. It is no condition of passing.
        fixed_points: The `theta`, `loglik` and `radius` of each one found, the best first.
        mle: The constrained MLE.
        loglik_gap: Its log-likelihood less the estimate's; `p_value` tests that.
        se_gap: The estimate less the MLE, in the MLE's standard errors.
    """

    formulation: str
    passed: bool
    verdict: str
    checks: dict[str, bool | None]
    theta: dict[str, float]
    loglik: float
    radius: float
    stable: bool | None
    fixed_points: tuple[dict[str, Any], ...]
    starts: int
    mle: Result
    loglik_gap: float
    se_gap: dict[str, float]
    p_value: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"mle": self.mle.to_dict()}

    def tables(self) -> list[Table]:
        shown, mle = self.fixed_points[:_SHOWN], self.mle
        rows: list[list[Cell]] = []
        for name, value in self.theta.items():
            others = (significant(point["theta"][name], mle.se[name]) for point in shown)
            gap = Number(self.se_gap[name], "{:z.2f}")
            rows.append(
                [name, significant(value, mle.se[name]), *others, *mle.cells(name, "({})"), gap]
            )
        for key, last in (("loglik", Number(mle.loglik)), ("radius", "")):
            others = (Number(point[key]) for point in shown)
            rows.append([key, Number(getattr(self, key)), *others, last, "", ""])
        points = [f"fixed point {k + 1}" for k in range(len(shown))]
        count = f"{len(self.fixed_points)} NPL fixed point(s) found from {self.starts} starts."
        gap_note = (
            f"The MLE's loglik is higher by {Number(self.loglik_gap)} (p = {self.p_value:.2g})."
        )
        words = {True: "yes", False: "NO", None: "unknown"}
        answers = [[question, words[self.checks[key]]] for key, question in _QUESTIONS.items()]
        answers.append(["Is it stable? (not required)", words[self.stable].lower()])
        return [
            Table(
                ["", "estimate", *points, mle.method, "se", "gap in se"],
                rows,
                f"{self.formulation}: an NPL estimate on {mle.observations:,} observations",
                [count, *[gap_note] * math.isfinite(self.p_value)],
                [len(self.theta)],
            ),
            Table(["Check", "Answer"], answers, notes=[*self.notes, self.verdict]),
        ]


def verify(
    problem: Problem,
    sample: Sample,
    theta: Mapping[str, float] | Sequence[float] | Array | None = None,
    ccp: Any = None,
    *,
    starts: int | None = None,
    seed: int = 0,
) -> Verification:
    """Check an NPL estimate against the other NPL fixed points and the constrained MLE.

    Args:
        problem: The model.
        sample: The data.
        theta: The estimate of every free parameter, by name or as a vector in the printed
            order, with all the digits that you have. By default plain NPL is run, and its
            estimate is checked.
        ccp: The CCPs that came with `theta`: (N, A, S), (N, S) for the second of two actions,
            or a table of states by players.
        starts: How many starts search for other fixed points. The default is 10, and fewer for
            large models. The estimate's own CCPs and the MLE's are added to them.
        seed: The seed of those starts.

    Returns:
        A `Verification`, whose `passed` and `verdict` give the answer.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> sample = problem.simulate(2000, seed=1)
        >>> mn.verify(problem, sample, {"rs": 1.2345, "rn": 2.3456}, starts=1).checks["fixed_point"]
        False
    """
    problem = completed(problem, sample).given(sample)
    starts = default_starts(problem) if starts is None else starts
    check_count("starts", starts, 1, MAX_STARTS)
    check_seed(seed)
    claim = read_claim(problem, sample, theta, ccp)
    with computing(problem.space.size):
        likelihood = sample_likelihood(problem.model, sample)
        first = FirstStage(problem.model, likelihood.counts, DEFAULT)
        task = make_task(problem, likelihood, first.ccp)
        mle, notes = _constrained_mle(problem, sample, starts, seed)
        rejected = mle.success and is_rejected(likelihood, _vector(mle), mle.ccp)
        guesses = list(islice(first.starts(seed), starts))
        searched = search(task, seed)[1:] if is_searched(task, [rejected]) else []
        mle = _higher(problem, sample, mle, searched[0]) if searched else mle
        ends = [mle.ccp] if mle.success else []
        own = own_equilibria(task, claim, [first.ccp, *ends])
        guesses += [*ends, *searched, *(point.ccp for point in own)]
        tried = guesses + ([] if claim.ccp is None else [claim.ccp])
        points = find_fixed_points(task, tried, mle.loglik if mle.success else math.nan)
        nearest = nearest_point(problem, sample, task, claim, points)
        match = nearest.point if nearest and not nearest.fault and not claim.fault else None
        if match:
            own = own_equilibria(task, claim._replace(ccp=match.ccp), [])
        if points and not (mle.success and mle.loglik >= points[0].loglik - _TIE):
            # A fixed point satisfies the constraints, so the maximum cannot lie below it.
            mle = _higher(problem, sample, mle, points[0].ccp)
        loglik = task.loglik(own[0]) if own else math.nan
        if own and not match and claim.ccp is None and can_select(problem.model):
            loglik = max(loglik, select(task, claim.theta, own[0].ccp).loglik)
        if mle.success and not problem.model.has_one_equilibrium:
            notes += [_POOR_FIT] * is_rejected(likelihood, _vector(mle), mle.ccp)

    highest = np.nanmax([-np.inf, loglik, *(point.loglik for point in points)])
    maximal = mle.success and bool(mle.loglik >= highest - _TIE)
    gap = mle.loglik - loglik if maximal else math.nan
    p_value = _gap_test(gap, nearest.excess if nearest and match else np.zeros(len(claim.theta)))
    reasons = nearest.unidentified if nearest else {}
    se_gap = {
        name: (value - mle.theta[name]) / mle.se[name] if maximal and mle.se[name] else math.nan
        for name, value in named(problem, claim.theta).items()
    }
    open_names = [*reasons, *(mle.unidentified if mle.success else ())]
    checks = {
        "identified": False if open_names else True if nearest or mle.success else None,
        "fixed_point": match is not None,
        "best": match.loglik >= points[0].loglik - _TIE if match else None,
        "near_mle": None if math.isnan(p_value) else p_value >= _LEVEL,
    }

    faults = list(dict.fromkeys(reasons.values()))
    if open_names and not faults:
        faults.append(f"At the MLE the data do not identify {', '.join(open_names)}.")
    if not match:
        faults.append(
            claim.fault or (nearest.fault if nearest else "No NPL fixed point was found.")
        )
    if checks["best"] is False:
        faults.append(
            f"It is an NPL fixed point, but not the NPL estimator: fixed point 1 has a loglik that "
            f"is higher by {points[0].loglik - (match.loglik if match else loglik):.4g}."
        )
    if not maximal:
        why = " ".join(mle.remarks()) if not mle.success else "It stopped at a lower local maximum."
        faults.append(f"There is no MLE to compare it with: {mle.method} failed. {why}")
    elif checks["near_mle"] is False:
        faults.append(
            f"The MLE's loglik is higher by {gap:.4g}, more than sampling error explains "
            f"(p = {p_value:.2g}). Report the MLE instead."
        )
    passed = all(checks.values())
    rho = match.radius if match else math.nan
    if rho >= 1:
        notes.append(
            f"The fixed point is unstable (radius {rho:.3f}), so plain NPL moves away from it. "
            "That alone is no fault of an estimate."
        )
    notes += [f"{mle.method}: {warning}" for warning in mle.warnings if warning not in faults]
    sound = "It is the best NPL fixed point found, and within sampling error of the MLE."
    return Verification(
        formulation=problem.name,
        passed=passed,
        verdict=f"Passed. {sound}" if passed else " ".join(["FAILED.", *faults]),
        checks=checks,
        theta=named(problem, claim.theta),
        loglik=loglik,
        radius=rho,
        stable=None if math.isnan(rho) else rho < 1,
        fixed_points=tuple(
            {"theta": named(problem, p.theta), "loglik": p.loglik, "radius": p.radius}
            for p in points
        ),
        starts=len(tried),
        mle=mle,
        loglik_gap=gap,
        se_gap=se_gap,
        p_value=p_value,
        notes=tuple(notes),
    )


def _constrained_mle(
    problem: Problem, sample: Sample, starts: int, seed: int
) -> tuple[Result, list[str]]:
    """The MLE by MPEC, or by `mle` with a note if MPEC refuses the model."""
    starts = starts if problem.space.dimension <= SMALL else 1
    result = estimate(problem, sample, "mpec-casadi", starts=starts, seed=seed)
    if result.status != Status.UNSUPPORTED:
        return result, []
    note = f"mpec-casadi refused this model, so the MLE comes from mle. {result.message}"
    return estimate(problem, sample, "mle", starts=starts, seed=seed), [note]


def _higher(problem: Problem, sample: Sample, mle: Result, ccp: Array) -> Result:
    """The better of an MLE and that from another start."""
    again = estimate(problem, sample, mle.method, first_stage=ccp, starts=1)
    return (
        again if again.success and not (mle.success and mle.loglik >= again.loglik - _TIE) else mle
    )


def _vector(result: Result) -> Array:
    return np.array(list(result.theta.values()))


def _gap_test(gap: float, excess: Array) -> float:
    """The p-value of a gap in log-likelihood between the MLE and a sound NPL estimate.

    Twice the gap tends to Σ w χ²₁, where w are the eigenvalues of V_MLE⁻¹ V_NPL − I. Each is raised
    to at least one, or a nearly efficient estimate would fail on second-order terms; so nothing
    inside the MLE's likelihood-ratio region fails. The sum is taken as a scaled χ² with the same
    mean and variance.
    """
    weights = np.maximum(excess, 1)
    scale = (weights @ weights) / weights.sum()
    return float(special.chdtrc(weights.sum() / scale, np.maximum(2 * gap, 0) / scale))
