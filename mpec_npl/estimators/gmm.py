"""Sequential GMM (Kasahara and Shimotsu 2009, §6), on the moments

    ḡ(P) = Σ_obs h(x) (1{a} − P(a | x)).

From P₀ = P̂, with S the variance of ḡ at P_{j−1}, repeat:

1. θ_j = argmin ḡ(Ψ(θ, P_{j−1}))′ S⁻¹ ḡ(Ψ(θ, P_{j−1})).
2. P_j = Ψ(θ_j, P_{j−1}).

The estimator is the fixed point with the lowest criterion. These steps are unstable where NPL's
are, and the same schemes reach the fixed point. One step is the method of moments of Pakes,
Ostrovsky and Berry (2007).
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, Literal

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.estimators import moments
from mpec_npl.estimators.base import Equation, Fit, Status
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.estimators.instruments import Choice, Instruments, check_instruments
from mpec_npl.estimators.iteration import schemes
from mpec_npl.estimators.iteration.loop import Sequential
from mpec_npl.estimators.iteration.npl_mapping import npl_step
from mpec_npl.estimators.iteration.step import PsiStep, Step
from mpec_npl.estimators.moments import Distance, Moments
from mpec_npl.estimators.npl_lambda import Relaxation, best_alpha, check_alpha
from mpec_npl.estimators.task import Task
from mpec_npl.models.interface import Model, Response
from mpec_npl.numerics.ascent import solve_curvature
from mpec_npl.numerics.jacobian import Jacobian

_TOO_FEW = "The instruments do not identify every parameter. Give more, as a function h(i, x)."


@dataclass(frozen=True, kw_only=True)
class GMM(Sequential):
    """Sequential GMM (Kasahara and Shimotsu 2009). One step is Pakes, Ostrovsky and Berry's.

    Args:
        instruments: By default a constant, the state variables, their squares and, if they are
            few, their products. Or a constant and the variables named, as in "size+lagged", where
            a stem is each player's own. Or a function h(i, x) that returns player i's as a list,
            or as a dict in which players who use the same key share a moment.
        scheme: How the fixed point is reached: "spectral" (the default), "anderson", "broyden",
            "newton", "lambda" or "plain".
        alpha: The weight of Ψ in the scheme "lambda". By default it is estimated from the data.
        steps: Stop after this many plain steps, instead of at convergence.
    """

    name: ClassVar[str] = "gmm"
    max_iterations: int = 300
    instruments: Choice = None
    scheme: Literal["spectral", "anderson", "broyden", "newton", "lambda", "plain"] | None = None
    alpha: float | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        check_instruments(self.instruments)
        super().__post_init__()
        check_alpha(self.alpha)
        if self.alpha is not None and self.scheme != "lambda":
            raise InputError("alpha is the weight of Λ. Set scheme=lambda too, or leave it out.")
        if self.steps and self.scheme not in (None, "plain"):
            raise InputError("A fixed number of steps are plain ones. Leave out steps or scheme.")

    def unsupported(self, model: Model) -> str | None:
        return moments.without_frequencies(model)

    def solve(self, task: Task) -> Fit:
        mapping, start = GMMMapping(task, self.instruments), npl_step(task, task.ccp, None).theta
        curvature = mapping.distance(task.response, task.ccp)(start).curvature
        if moments.loses_parameters(task, start, curvature):
            return Fit(np.nan * start, task.ccp, Status.UNSUPPORTED, message=_TOO_FEW)
        fit = super().solve(task)
        if not Status(fit.status).success:
            return fit
        found = mapping.distance(task.model.respond(fit.ccp), fit.ccp)(fit.theta)
        return dataclasses.replace(fit, criterion=found.value)

    def iterates(self, task: Task) -> Iterator[Step]:
        mapping = GMMMapping(task, self.instruments)
        match self.scheme or ("plain" if self.steps else "spectral"):
            case "spectral":
                return schemes.spectral(task, mapping, "barzilai-borwein", True)
            case "anderson":
                return schemes.anderson(task, mapping, 10)
            case "broyden":
                return schemes.broyden(task, mapping, 50)
            case "newton":
                return schemes.newton(task, mapping, mapping.jacobian)
            case "lambda":
                return _relaxed(task, mapping, self.alpha)
        return schemes.plain(task, mapping)

    def equations(self, task: Task, fit: Fit, residual: float) -> Iterator[Equation]:
        if fit.status == Status.CONVERGED:
            yield Equation("fixed point P = Ψ(θ, P)", residual, Status.INFEASIBLE)
        distance = GMMMapping(task, self.instruments).distance(task.model.respond(fit.ccp), fit.ccp)
        yield Equation("first-order condition", task.distance(distance(fit.theta), fit.theta))

    def influence(self, near: Neighbourhood, fit: Fit) -> Array | None:
        weigh = Instruments(near.task, self.instruments).weights(near.ccp)
        conditions = Moments(near, weigh(near.psi.tangent))
        return conditions.after_steps(self.steps) if self.steps else conditions.at_fixed_point()


class GMMMapping:
    """φ(P) = Ψ(θ̂(P), P), where θ̂(P) minimises the criterion at P."""

    def __init__(self, task: Task, instruments: Choice) -> None:
        self._task, self._instruments = task, Instruments(task, instruments)
        self._frequencies = moments.frequencies(task, task.ccp)

    def distance(self, response: Response, ccp: Array) -> Distance:
        """The criterion at P, given Ψ(·, P)."""
        return Distance(self._task, response, self._frequencies, self._instruments.weights(ccp))

    def __call__(self, task: Task, ccp: Array, last: PsiStep | None) -> PsiStep:
        response = task.response if ccp is task.ccp else task.model.respond(ccp)
        # Far from its minimum the criterion is flat, so the first search starts at the PML.
        start = (last or npl_step(task, ccp, None)).theta
        theta = task.maximise(self.distance(response, ccp), start)
        return PsiStep(theta, ccp, response.ccp(theta), response=response)

    def jacobian(self, task: Task, step: PsiStep) -> Jacobian:
        """φ_P = Ψ_P − Ψ_θ (Ψ_θ′WΨ_θ)⁻¹ Ψ_θ′W Ψ_P, but for terms that vanish with ḡ."""
        theta, distance = step.theta, self.distance(step.response, step.ccp)
        jacobian, free = step.response.jacobian(theta), ~task.on_bound(theta)
        if not free.any():
            return jacobian
        tangent = step.response.tangent(theta)[free]
        curvature = (distance(theta).curvature + task.ridge)[np.ix_(free, free)]
        feedback = jacobian.apply_transposed(distance.weigh(tangent))
        return jacobian.plus(tangent, -solve_curvature(curvature, feedback))


def _relaxed(task: Task, mapping: GMMMapping, alpha: float | None) -> Iterator[Step]:
    """P ← Λ ∝ Ψ^α P^(1 − α). By default α suits the eigenvalues after a few Anderson steps."""
    if alpha is None:
        *_, near = islice(schemes.anderson(task, mapping, 5), 12)
        alpha = float(np.clip(best_alpha(*mapping.jacobian(task, near).real_range(1e-2)), -1, 1))
    relaxation, ccp, step = Relaxation(task.model.space, alpha), task.ccp, None
    while True:
        step = mapping(task, ccp, step)
        ccp = relaxation.value(step.ccp, step.image)
        yield Step(step.theta, step.ccp, ccp, relaxation)
