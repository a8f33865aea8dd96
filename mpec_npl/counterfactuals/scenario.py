"""A model with its parameters and the equilibrium that is played: where every question starts."""

import math
from typing import NamedTuple

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import completed
from mpec_npl.estimation.result import Result
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem


class Scenario(NamedTuple):
    """A problem, its θ (K,), and an equilibrium P (N, A, S) of that θ."""

    problem: Problem
    theta: Array
    ccp: Array

    @property
    def model(self) -> Model:
        """The problem's model."""
        return self.problem.model

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter by name, free or fixed."""
        return self.model.binding.named(self.theta.tolist())


def baseline(
    problem: Problem, result: Result | None, sample: Sample | None
) -> tuple[Scenario, Result | None]:
    """The scenario of `result`; without one, of the sample's MLE; without either, of the truth."""
    problem = completed(problem, sample)
    if result is None and sample is not None:
        result = estimate(problem, sample, "mle")
    if result is None:
        return Scenario(problem, problem.vector(), problem.equilibrium()), None
    if not isinstance(result, Result):
        raise InputError("result must come from mpec_npl.estimate. Pass data as sample=.")
    if not result.success:
        raise InputError(
            f"There is no estimate to start from: {result.method} ended as {result.status}. "
            + " ".join(result.remarks())
        )
    theta, model = np.array(list(result.theta.values())), problem.model
    fits = tuple(result.theta) == problem.names and result.ccp.shape == model.space.shape
    with computing(model.space.size):
        # Under other transitions, fixed values or discounting, the residual would not be the same.
        if not fits or not math.isclose(
            np.abs(model.respond(result.ccp).ccp(theta) - result.ccp).max(),
            result.residual,
            abs_tol=1e-8,
        ):
            raise InputError(
                f"The result is not an estimate of this {problem.name}. Pass the problem that was "
                "estimated, and its data as sample=; on the command line, the same data and flags."
            )
        if point := solve_equilibrium(model, theta, result.ccp):
            return Scenario(problem, theta, point.ccp), result
    raise InputError(f"No equilibrium of the {result.method} estimate was found. Estimate by mle.")


def estimated(problem: Problem, result: Result | None, sample: Sample) -> tuple[Scenario, Result]:
    """As `baseline`, for a question that needs data."""
    if not isinstance(sample, Sample):
        raise InputError("The data must be a Sample. Make one with problem.read or .simulate.")
    scenario, result = baseline(problem, result, sample)
    assert result is not None
    return scenario, result
