"""What the routes to IPOPT share: the start, the options, and the reading of the answer."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.ascents import best_ascent, warm_point
from mpec_npl.estimators.base import Fit, Status, Task, log_likelihood
from mpec_npl.estimators.manifold import MaximumLikelihood, two_step_point
from mpec_npl.estimators.mpec.ipopt import (
    DEFAULTS,
    LARGE,
    STATUSES,
    Point,
    Solution,
    Watch,
    read_options,
)
from mpec_npl.estimators.mpec.nlp import Nlp, likelihood_nlp
from mpec_npl.models.interface import Conditions, Model
from mpec_npl.storage import plain

# Peak memory for each entry that `Model.coupling` counts. Five firms take about 50 bytes.
_BYTES_PER_ENTRY = 80
_LARGE_ENTRIES = 100_000
_HOLDS = 1e-7
# IPOPT reaches a nearby maximum in about five iterations. After this many, it may have left for a
# lower one.
_WANDERED = 10


class Solver(Protocol):
    """IPOPT on one NLP with one set of options, for any number of solves."""

    nlp: Nlp

    def run(self, point: Point, watch: Watch) -> Solution:
        """Solve from a point."""


@dataclass(frozen=True, kw_only=True)
class MPEC(MaximumLikelihood):
    """max Σ counts · ln P(x) subject to the equilibrium constraints g(x) = 0, by IPOPT.

    It starts at the two-step estimate. If that solve fails or is long, a second one starts a few
    NPL steps on, and the better maximum is kept.

    Args:
        tolerance: IPOPT's `tol` and `constr_viol_tol`.
        ipopt: IPOPT's own options, which override all of ours.
    """

    max_iterations: int = 200
    tolerance: float = 1e-8
    ipopt: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in read_options(self.ipopt).items():
            self._check_option(name, value)

    @abstractmethod
    def _check_option(self, name: str, value: int | float | str) -> None:
        """Raise `InputError` unless this route's IPOPT takes the option."""

    @abstractmethod
    def _build(self, model: Model) -> Solver: ...

    def _options(self, model: Model) -> dict[str, Any]:
        tolerance = float(self.tolerance)
        own = {"max_iter": int(self.max_iterations), "tol": tolerance, "constr_viol_tol": tolerance}
        tuned = LARGE if model.coupling() > _LARGE_ENTRIES else {}
        return {**DEFAULTS, **tuned, **own, **read_options(self.ipopt)}

    def _solver(self, model: Model) -> Solver:
        key = (type(self), *sorted(self._options(model).items()))
        solver: Solver = model.prepared(key, lambda: self._build(model))
        return solver

    def memory(self, model: Model) -> float:
        return _BYTES_PER_ENTRY * model.coupling()

    def prepare(self, model: Model) -> None:
        self._solver(model)

    def solve(self, task: Task) -> Fit:
        return best_ascent(self._ascents(task))

    def _ascents(self, task: Task) -> Iterator[tuple[str, Fit]]:
        solver, blocks = self._solver(task.model), task.model.program.constraints
        fit = self._run(task, solver, starting_point(task), blocks)
        yield "two-step", fit
        doubtful = fit.status != Status.CONVERGED or fit.iterations >= _WANDERED
        if doubtful and not task.model.has_one_equilibrium:
            yield "npl-steps", self._run(task, solver, _point_at(task, warm_point(task)), blocks)

    def _run(self, task: Task, solver: Solver, point: Point, blocks: Mapping[str, Array]) -> Fit:
        watch = Watch(len(task.theta))
        with watch.interrupts():
            solution = solver.run(point, watch)
        scale = point.parameters[-1]
        on_constraints, on_bounds = solution.on_constraints / scale, solution.on_bounds / scale
        details = {
            "ipopt_status": solution.status,
            **solver.nlp.size,
            **multipliers(task.model, blocks, on_constraints, on_bounds),
        }
        status = STATUSES.get(solution.status, (0, Status.ERROR))[1]
        fit = replace(
            fit_at(task, solution.x, status or Status.DIVERGED),
            iterations=solution.iterations,
            message="" if status is Status.CONVERGED else f"IPOPT ended with {solution.status}.",
            # A return from IPOPT's restoration phase is reported as one more iterate.
            trace=[*watch.trace[:-1][: max(solution.iterations - 1, 0)], *watch.trace[-1:]],
            details=details,
        )
        return fit if status else replace(fit, status=self._judge(task, fit))

    def _judge(self, task: Task, fit: Fit) -> Status:
        """The status of a point at which IPOPT stopped short of its tolerance."""
        try:
            if not np.abs(task.psi(fit.theta, fit.ccp) - fit.ccp).max() < _HOLDS:
                return Status.INFEASIBLE
            return Status.CONVERGED if self.optimality(task, fit) < _HOLDS else Status.DIVERGED
        except (FloatingPointError, np.linalg.LinAlgError):
            return Status.DIVERGED


def shared_nlp(model: Model) -> Nlp:
    """The model's NLP, built once for all solvers."""
    nlp: Nlp = model.prepared("likelihood NLP", lambda: likelihood_nlp(model.program))
    return nlp


def starting_point(task: Task) -> Point:
    """The two-step estimate. NPL steps from there could lead to another equilibrium's basin."""
    return _point_at(task, two_step_point(task, task.ccp))


def _point_at(task: Task, start: Conditions) -> Point:
    program = task.model.program
    free = np.full(program.variables.size - len(task.theta), np.inf)
    zeros = np.zeros(program.constraints.size)
    # At one observation for each probability, IPOPT's steps do not depend on the sample's size.
    scale = task.model.space.dimension / task.choices
    return Point(
        program.start(start.theta, start.unknowns),
        np.append(task.box.lower, -free),
        np.append(task.box.upper, free),
        zeros,
        zeros,
        np.append(task.counts, scale),
    )


def fit_at(task: Task, x: Array, status: Status) -> Fit:
    """The estimate that the program's unknowns stand for."""
    ccp = task.model.program.probabilities(x, task.counts.shape)
    loglik = log_likelihood(task.counts, ccp)
    return Fit(x[: len(task.theta)].copy(), ccp, status, criterion=loglik)


def multipliers(
    model: Model, blocks: Mapping[str, Array], on_constraints: Array, on_bounds: Array
) -> dict[str, Any]:
    """Each is the rise in the log-likelihood for a unit rise in a right-hand side or a bound."""
    names = model.binding.free
    return {
        "multipliers": {
            name: plain(on_constraints[rows]) for name, rows in blocks.items() if rows.size
        },
        "bound_multipliers": dict(zip(names, plain(on_bounds[: len(names)]), strict=True)),
    }
