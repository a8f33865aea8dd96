"""What the routes to IPOPT share: the start, the options, and the reading of the answer."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.base import Fit, Status
from mpec_npl.estimators.manifold import MaximumLikelihood, two_step_point
from mpec_npl.estimators.mpec.builds import Build, Library, Solver, check_option, version
from mpec_npl.estimators.mpec.ipopt import (
    DEFAULTS,
    LARGE,
    STATUSES,
    UNBOUNDED,
    Point,
    Solution,
    Watch,
    read_options,
)
from mpec_npl.estimators.mpec.nlp import Nlp, likelihood_nlp
from mpec_npl.estimators.restarts import best_fit, warm_point
from mpec_npl.estimators.task import Task
from mpec_npl.likelihood.base import log
from mpec_npl.likelihood.kinds import standing_program
from mpec_npl.likelihood.pearson import is_rejected
from mpec_npl.models.interface import Conditions, Model
from mpec_npl.models.program import Program
from mpec_npl.numerics.resources import count_work
from mpec_npl.storage import plain

# Peak memory for each entry that `Model.coupling` counts. Five firms take about 50 bytes.
_BYTES_PER_ENTRY = 80
_LARGE_ENTRIES = 100_000
# Beyond this many in a block, one of IPOPT's iterations costs as much as a hundred NPL steps.
_DEAR_ENTRIES = 1_000_000
_HOLDS = 1e-7
# Where the data separate, the distance to the limit is the square root of the gradient.
_STRICTER = 1e5
# IPOPT reaches a nearby maximum in about five iterations. After this many, it may have left for a
# lower one.
_WANDERED = 10


@dataclass(frozen=True, kw_only=True)
class MPEC(MaximumLikelihood):
    """max ℓ(θ, ln P(x)) subject to the equilibrium constraints g(x) = 0, by IPOPT.

    It starts at the two-step estimate. If that solve fails or is long, a second one starts a few
    NPL steps on, and the better maximum is kept. A large game takes the two in the other order.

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
            check_option(self._ipopt(), name, value)

    @abstractmethod
    def _library(self) -> Library:
        """The IPOPT to which this route gives an NLP."""

    def _ipopt(self) -> Build:
        """The IPOPT that this route runs."""
        return self._library()

    def _nlp(self, model: Model, program: Program) -> Nlp:
        nlp: Nlp = program.prepared("NLP", lambda: likelihood_nlp(program))
        return nlp

    def _options(self, model: Model, program: Program) -> dict[str, Any]:
        tolerance = float(self.tolerance)
        own = {"max_iter": int(self.max_iterations), "tol": tolerance, "constr_viol_tol": tolerance}
        tuned = LARGE if model.coupling() > _LARGE_ENTRIES else {}
        tuned = UNBOUNDED if program.unbounded else tuned
        return {**DEFAULTS, **tuned, **own, **read_options(self.ipopt)}

    def _solver(self, model: Model, program: Program) -> Solver:
        library, options = self._library(), self._options(model, program)
        key = (type(self), library, *sorted(options.items()))
        solver: Solver = program.prepared(
            key, lambda: library.solver(self._nlp(model, program), options)
        )
        return solver

    def memory(self, model: Model) -> float:
        return _BYTES_PER_ENTRY * model.coupling()

    def prepare(self, model: Model) -> None:
        version(self._ipopt())  # first, so that nothing is built in vain
        if program := standing_program(model):
            self._solver(model, program)

    def solve(self, task: Task) -> Fit:
        return best_fit(self._attempts(task))

    def _attempts(self, task: Task) -> Iterator[tuple[str, Fit]]:
        model, latent = task.model, task.likelihood.latent
        dear = model.coupling() > _DEAR_ENTRIES * model.space.blocks.count
        dear = dear and not model.has_one_equilibrium
        starts: list[tuple[str, Callable[[], Point]]] = [
            ("two-step", lambda: starting_point(task)),
            ("npl-steps", lambda: _point_at(task, warm_point(task, near=dear))),
        ]
        # With latent counts the two-step estimate is not consistent, so it comes second.
        (name, start), (other, again) = starts[::-1] if latent or dear else starts
        fit = self._climb(task, start())
        yield name, fit
        doubtful = fit.status != Status.CONVERGED or fit.iterations >= _WANDERED
        doubtful = doubtful or (dear and is_rejected(task.likelihood, fit.theta, fit.ccp))
        if doubtful and (latent or not model.has_one_equilibrium):
            yield other, self._climb(task, again())

    def _climb(self, task: Task, point: Point) -> Fit:
        """Solve, and go on if IPOPT stopped early.

        IPOPT stops at a small gradient, which on a flat likelihood is not yet near the maximum.
        A larger weight on the objective makes that test stricter, and needs no new solver.
        """
        fit = self._run(task, point)
        if fit.status != Status.CONVERGED or self._is_maximum(task, fit, 10 * self.tolerance):
            return fit
        unknowns = task.model.respond(fit.ccp).unknowns(fit.theta)
        x = program_of(task).start(fit.theta, unknowns)
        more = self._run(task, replace(point, x=x, weight=_STRICTER * point.weight))
        if more.status not in (Status.CONVERGED, Status.TIMEOUT):
            return fit
        return replace(
            more, iterations=fit.iterations + more.iterations, trace=fit.trace + more.trace
        )

    def _is_maximum(self, task: Task, fit: Fit, tolerance: float) -> bool:
        try:
            return self.optimality(task, fit) < max(tolerance, _HOLDS)
        except (FloatingPointError, np.linalg.LinAlgError):
            return False

    def _run(self, task: Task, point: Point) -> Fit:
        program = program_of(task)
        return self._watched(task, self._solver(task.model, program), point, program.constraints)

    def _watched(
        self, task: Task, solver: Solver, point: Point, blocks: Mapping[str, Array]
    ) -> Fit:
        watch = Watch(point.units[: len(task.theta)])
        with watch.interrupts():
            solution = solver.run(point, watch)
        fit = self._fit(task, point.unscaled(solution), blocks)
        # A return from IPOPT's restoration phase is reported as one more iterate.
        earlier = watch.trace[:-1][: max(solution.iterations - 1, 0)]
        return replace(fit, trace=[*earlier, fit.theta] if watch.trace else [])

    def _fit(self, task: Task, solution: Solution, blocks: Mapping[str, Array]) -> Fit:
        count_work("evaluations", solution.evaluations)
        details = {
            "ipopt_status": solution.status,
            "ipopt_version": version(self._ipopt()),
            **solution.details,
            **multipliers(task.model, blocks, solution.on_constraints, solution.on_bounds),
        }
        status = STATUSES.get(solution.status, (0, Status.ERROR))[1]
        fit = replace(
            fit_at(task, solution.x, status or Status.DIVERGED),
            iterations=solution.iterations,
            message="" if status is Status.CONVERGED else f"IPOPT ended with {solution.status}.",
            details=details,
        )
        return fit if status else replace(fit, status=self._judge(task, fit))

    def _judge(self, task: Task, fit: Fit) -> Status:
        """The status of a point at which IPOPT stopped short of its tolerance."""
        try:
            if not np.abs(task.psi(fit.theta, fit.ccp) - fit.ccp).max() < _HOLDS:
                return Status.INFEASIBLE
        except (FloatingPointError, np.linalg.LinAlgError):
            return Status.DIVERGED
        return Status.CONVERGED if self._is_maximum(task, fit, _HOLDS) else Status.DIVERGED


def program_of(task: Task) -> Program:
    """The model's constraints, with the likelihood of the task's data."""
    return task.likelihood.program(task.model)


def starting_point(task: Task) -> Point:
    """The two-step estimate. NPL steps from there could lead to another equilibrium's basin."""
    return _point_at(task, two_step_point(task, task.ccp))


def _point_at(task: Task, start: Conditions) -> Point:
    program = program_of(task)
    free = np.full(program.variables.size - len(task.theta), np.inf)
    zeros = np.zeros(program.constraints.size)
    units, row_units = program.units(start.theta, start.unknowns, task.scale)
    return Point(
        x=program.start(start.theta, start.unknowns),
        lower=np.append(task.box.lower, -free),
        upper=np.append(task.box.upper, free),
        least=zeros,
        most=zeros,
        data=task.likelihood.data,
        units=units,
        row_units=row_units,
        # At one observation for each probability, the steps do not depend on the sample's size.
        weight=task.model.space.dimension / task.choices,
    )


def fit_at(task: Task, x: Array, status: Status) -> Fit:
    """The estimate that the program's unknowns stand for."""
    theta, ccp = x[: len(task.theta)].copy(), program_of(task).probabilities(x, task.ccp.shape)
    return Fit(theta, ccp, status, criterion=task.likelihood.at(theta, log(ccp)).value)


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
