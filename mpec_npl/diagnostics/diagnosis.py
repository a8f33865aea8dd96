"""Will NPL work on this model, and what does it cost in precision?"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.counterfactuals.continuation import follow, moved
from mpec_npl.counterfactuals.outcomes import stationary_outcomes
from mpec_npl.data.sample import Sample
from mpec_npl.diagnostics.advice import advise
from mpec_npl.diagnostics.chance import chance_of_stability, radius_deviation
from mpec_npl.diagnostics.directions import directions
from mpec_npl.diagnostics.efficiency import neighbourhood, standard_deviations
from mpec_npl.diagnostics.fixed_points import (
    FixedPoint,
    default_starts,
    find_fixed_points,
    nearby_radius,
)
from mpec_npl.diagnostics.stability import ALL_EIGENVALUES, Spectrum, population_jacobian, spectrum
from mpec_npl.errors import InputError, check_count, check_seed
from mpec_npl.estimation.bootstrap import check_draws, resample
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import Findings, completed, named, read_values
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.task import make_task
from mpec_npl.likelihood.kinds import sample_likelihood
from mpec_npl.numerics.jacobian import AFFORDABLE
from mpec_npl.numerics.resources import computing
from mpec_npl.problem import Problem
from mpec_npl.storage import plain
from mpec_npl.tables import Cell, Number, Table, significant

RADII = {
    "alpha": "best weight α of Λ",
    "rho_psi": "best responses Ψ",
    "rho_lambda": "relaxed responses Λ",
    "rho_npl": "population NPL mapping",
    "rho_npl_lambda": "population NPL-Λ mapping",
}
_MARKETS, _DRAWS, _MOST_GRID_POINTS = 1000, 100, 1000
# The free probabilities beyond which the delta method would double the time of a diagnosis.
_MOST_FOR_DEVIATION = 25_000
_UNKNOWN = Spectrum(*(math.nan,) * 5, np.empty(0), np.empty(0))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnosis(Findings):
    """Stability and efficiency at the true parameters, or with data at the NPL estimate.

    Attributes:
        alpha: The best weight of Λ, with which `rho_lambda` and `rho_npl_lambda` are computed.
        rho_psi: The spectral radius of Ψ_P; `rho_npl`, that of the population NPL mapping.
        eigenvalues: Those of `psi` and of `npl`, the largest first; in JSON, [real, imaginary].
        sd: For each method, the asymptotic standard deviations with `observations`.
        efficiency: For each method, the MLE's variances over its own.
        outcomes: What the equilibrium implies in its stationary distribution.
        grid: The `parameter`, its `values`, and a list for `alpha` and each radius.
        rho_sample: The spectral radius of the sample NPL mapping at the NPL estimate.
        probability_stable: The share of all `draws` in which that is below one. In `failed_draws`
            of them no radius was found, and these count as unstable.
        rho_sd: The asymptotic standard deviation of a sample's radius, with `observations`.
        probability_analytic: Pr(that radius < 1) by the normal approximation.
        directions: How many directions are `unstable` and `stable` under the population NPL
            mapping, a `basis` of the first, a deviation's `coordinates` in it, and the unstable
            share of the `first_stage`'s deviation.
        method: The method to use; `advice` says why.
    """

    alpha: float
    rho_psi: float
    rho_lambda: float
    rho_npl: float
    rho_npl_lambda: float
    formulation: str
    theta: dict[str, float]
    estimated: bool
    eigenvalues: dict[str, Array]
    observations: int
    sd: dict[str, dict[str, float]]
    efficiency: dict[str, dict[str, float]]
    outcomes: dict[str, float]
    grid: dict[str, Any] | None
    rho_sample: float
    probability_stable: float
    draws: int
    failed_draws: int
    rho_sd: float
    probability_analytic: float
    directions: dict[str, Any] | None
    method: str
    advice: str
    notes: tuple[str, ...]

    @property
    def success(self) -> bool:
        """Whether there was an equilibrium to diagnose, and all its radii were found."""
        return all(math.isfinite(getattr(self, key)) for key in RADII)

    def to_dict(self) -> dict[str, Any]:
        pairs = {k: np.column_stack([v.real, v.imag]) for k, v in self.eigenvalues.items()}
        return super().to_dict() | {"eigenvalues": plain(pairs)}

    def tables(self) -> list[Table]:
        tables = []
        if self.outcomes:
            rows: list[list[Cell]] = [[name, Number(v)] for name, v in self.outcomes.items()]
            tables.append(Table(["", "value"], rows, "Stationary outcomes"))
        if self.sd:
            rows = []
            for name, value in self.theta.items():
                rows.append(
                    [
                        name,
                        *(
                            significant(x, decimals=4)
                            for x in (value, *(sd[name] for sd in self.sd.values()))
                        ),
                    ]
                )
                shares = (Number(e[name], "({:.0%})", "") for e in self.efficiency.values())
                rows.append(["", "", *shares])
            title = f"Asymptotic standard deviations with {self.observations:,} observations"
            key = "In parentheses: the MLE's variance over the method's."
            key += " pml uses raw frequencies." * ("pml" in self.sd)
            tables.append(Table(["", "value", *self.sd], rows, title, [key]))
        if self.grid:
            rows = [
                [f"{value:g}", *(Number(self.grid[key][k]) for key in RADII)]
                for k, value in enumerate(self.grid["values"])
            ]
            tables.append(Table([self.grid["parameter"], *RADII], rows, "Along the equilibrium"))
        labels = dict(RADII)
        if self.estimated:
            labels["rho_sample"] = "sample NPL mapping"
        if self.draws:
            labels["probability_stable"] = f"rho_sample < 1, in {self.draws} bootstrap draws"
        if not math.isnan(self.rho_sd):
            labels["rho_sd"] = f"sd of a sample's radius, with {self.observations:,} observations"
            labels["probability_analytic"] = "that radius < 1, by the normal approximation"
        rows = [[key, label, Number(getattr(self, key))] for key, label in labels.items()]
        source = "the NPL estimate" if self.estimated else "the true parameters"
        title = f"Stability of {self.formulation} at {source}"
        notes = ["Iterations converge from nearby if their radius is below one.", *self.notes]
        if self.directions and (count := self.directions["unstable"]):
            total = count + self.directions["stable"]
            notes.append(f"NPL moves away from its fixed point in {count} of {total} directions.")
        return [*tables, Table(["", "", "value"], rows, title, [*notes, self.advice], labels=2)]


def diagnose(
    problem: Problem,
    sample: Sample | None = None,
    *,
    grid: Mapping[str, Sequence[float]] | None = None,
    markets: int | None = None,
    draws: int | None = None,
    workers: int = 1,
    seed: int = 0,
) -> Diagnosis:
    """The stability of NPL, each estimator's precision, and which method to use.

    Args:
        problem: The model.
        sample: Data. Everything is then evaluated at their NPL estimate and their states.
        grid: Values of one parameter, free or fixed, at which to compute the radii too:
            `{"rn": [1, 2, 4, 6]}`.
        markets: The number of observations for the standard deviations. The default is the
            sample's, or 1,000.
        draws: Bootstrap draws for the sample's radius: by default 100, and none for a large model.
        workers: Processes for the bootstrap.
        seed: The seed of the bootstrap and of the starts.

    Returns:
        A `Diagnosis`, with the radii, the standard deviations and the advice.

    Example:
        >>> import mpec_npl as mn
        >>> round(mn.diagnose(mn.load("three_firm_entry", rn=4)).rho_npl, 2)
        1.18
    """
    given = completed(problem, sample)
    axis = None if grid is None else _read_grid(given, grid)
    if markets is None:
        markets = _MARKETS if sample is None else sample.observations
    check_count("markets", markets, 1, 10**12)
    check_seed(seed)
    check_count("workers", workers, 1, 1024)
    notes: list[str] = []
    draws = _count_draws(given, sample, draws, workers, notes)
    points: list[FixedPoint] = []
    found, sd, outcomes, along, rho_sd, split = _UNKNOWN, {}, {}, None, math.nan, None
    theta = np.full(len(given.names), np.nan)
    with computing(given.space.size):
        if sample is None:
            theta, ccp = given.vector(), given.equilibrium()
        elif points := _npl_estimates(given, sample, seed):
            theta, ccp = points[0].theta, points[0].ccp
        else:
            notes.append("No NPL fixed point was found, so there is no estimate to diagnose.")
        if np.isfinite(theta).all():
            near = neighbourhood(given, theta, ccp, sample)
            found = spectrum(near)
            sd = standard_deviations(given, near, found.alpha, notes)
            shrink = math.sqrt((sample.observations if sample else 1) / markets)
            sd = {method: shrink * values for method, values in sd.items()}
            try:
                outcomes = stationary_outcomes(given, theta, ccp)
            except InputError as error:
                notes.append(f"Stationary outcomes are left out. {error}")
            if any(math.isnan(value) for value in found[:5]):
                notes.append("The eigenvalue solver did not converge for the missing figures.")
            if given.space.dimension > ALL_EIGENVALUES:
                notes.append("At this size only the outermost eigenvalues are computed.")
            elif math.isfinite(found.rho_npl):
                first = FirstStage(given.model, near.task.counts, DEFAULT) if sample else None
                gap = first.ccp - ccp if first else None
                split = directions(given.space, population_jacobian(near), found.rho_npl, gap)
            if given.space.dimension > _MOST_FOR_DEVIATION:
                notes.append("At this size the standard deviation of the radius is left out.")
            else:
                rho_sd = shrink * radius_deviation(near.task, theta, ccp)
            along = _along(given, theta, ccp, sample, *axis, notes) if axis else None

    rho_sample, probability, failed = points[0].radius if points else math.nan, math.nan, 0
    draws = draws if points else 0
    if sample and draws:
        drawn = resample(problem, sample, partial(nearby_radius, theta, ccp), draws, seed, workers)
        radii = np.array(drawn, dtype=float)
        probability, failed = float((radii < 1).mean()), int(np.isnan(radii).sum())
    if failed:
        notes.append(
            f"{failed} of {draws} bootstrap draws gave no NPL estimate. They count as unstable; "
            f"were they all stable, the probability would be {probability + failed / draws:.2f}."
        )
    efficiency = {method: (sd["mle"] / own) ** 2 for method, own in sd.items()}
    lowest = float(np.fmin.reduce(efficiency.get("npl", np.array([np.nan]))))
    rho = found.rho_npl if sample is None else rho_sample
    method, advice = advise(found, rho, probability, len(points), lowest)
    return Diagnosis(
        **{key: getattr(found, key) for key in RADII},
        formulation=given.name,
        theta=named(given, theta),
        estimated=sample is not None,
        eigenvalues={"psi": found.psi, "npl": found.npl},
        observations=int(markets),
        sd={name: named(given, values) for name, values in sd.items()},
        efficiency={name: named(given, values) for name, values in efficiency.items()},
        outcomes=outcomes,
        grid=along,
        rho_sample=rho_sample,
        probability_stable=probability,
        draws=draws,
        failed_draws=failed,
        rho_sd=rho_sd,
        probability_analytic=chance_of_stability(rho, rho_sd),
        directions=split,
        method=method,
        advice=advice,
        notes=tuple(notes),
    )


def _read_grid(problem: Problem, grid: object) -> tuple[str, list[float]]:
    if not isinstance(grid, Mapping) or len(grid) != 1:
        raise InputError('grid must give the values of one parameter, such as {"rn": [1, 2, 4]}.')
    ((name, values),) = grid.items()
    if isinstance(values, str) or not isinstance(values, Collection) or not np.iterable(values):
        raise InputError(f"The grid of {name} must be a list of numbers, not {values!r}.")
    values = list(values)
    check_count("The number of grid points", len(values), 1, _MOST_GRID_POINTS)
    return name, sorted({read_values(problem, {name: value}, "grid")[name] for value in values})


def _count_draws(
    problem: Problem, sample: Sample | None, draws: int | None, workers: int, notes: list[str]
) -> int:
    if draws is not None:
        check_count("draws", draws, 0, 2**63)
    if sample is None or draws == 0:
        return 0
    if draws is not None:
        check_draws(sample, draws, workers)
        return int(draws)
    if sample.markets < 2:
        notes.append("The bootstrap is left out: it draws whole markets, and there is only one.")
    elif problem.space.dimension > AFFORDABLE:
        notes.append("The bootstrap is left out at this size. Set draws to run it.")
    else:
        return _DRAWS
    return 0


def _npl_estimates(problem: Problem, sample: Sample, seed: int) -> list[FixedPoint]:
    likelihood = sample_likelihood(problem.model, sample)
    first = FirstStage(problem.model, likelihood.counts, DEFAULT)
    starts = list(islice(first.starts(seed), default_starts(problem)))
    if problem.space.dimension <= AFFORDABLE:
        # The consistent fixed point lies near the MLE, even where it repels every iteration.
        mle = estimate(problem, sample, "mle", se=None)
        starts += [mle.ccp] if mle.success else []
    return find_fixed_points(make_task(problem, likelihood, first.ccp), starts)


def _along(
    problem: Problem,
    theta: Array,
    ccp: Array,
    sample: Sample | None,
    name: str,
    values: list[float],
    notes: list[str],
) -> dict[str, Any]:
    """The radii at each value, following the equilibrium outwards from θ in both directions."""
    here = problem.model.binding.named(theta.tolist())[name]
    found = dict.fromkeys(values, _UNKNOWN)
    for side in ([v for v in values if v >= here], [v for v in values[::-1] if v < here]):
        last = problem, theta, ccp
        for value in side:
            path = follow(*last, {name: value})
            if path.end != "arrived":
                verb = "folds" if path.end == "fold" else "could not be followed"
                where = f"{name} = {path.reached[name]:.5g}"
                notes.append(f"The equilibrium {verb} at {where}, so the grid ends there.")
                break
            last = (*moved(problem, theta, {name: value}), path.ccp)
            found[value] = spectrum(neighbourhood(*last, sample))
    columns = {key: [getattr(found[value], key) for value in values] for key in RADII}
    return {"parameter": name, "values": values, **columns}
