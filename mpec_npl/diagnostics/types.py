"""How many types of market are there, and which is each market's?"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from mpec_npl.counterfactuals.scenario import estimated
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.findings import Findings, completed
from mpec_npl.estimation.result import Result
from mpec_npl.estimation.types import criteria, posteriors
from mpec_npl.models.types.model import TypedModel
from mpec_npl.problem import Problem
from mpec_npl.storage import plain
from mpec_npl.tables import Cell, Number, Table, significant


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarketTypes(Findings):
    """The unobserved types behind one estimate.

    Attributes:
        types: For each type its `share` of the markets, the `markets` of which it is the
            likeliest type, their mean probability of it (`certainty`), and its `parameters`.
        choice: For each number of `types`, the `status`, `parameters`, `loglik`, `aic` and `bic`.
        best: The number of types with the lowest BIC.
        posteriors: A DataFrame with a row for each market: its name, its probabilities `type1` to
            `type`H, and the `likeliest`.
    """

    formulation: str
    types: tuple[dict[str, Any], ...]
    choice: tuple[dict[str, Any], ...]
    best: int | None
    posteriors: pd.DataFrame
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self) | {"posteriors": self.posteriors.to_dict("list")})  # type: ignore[no-any-return]

    def tables(self) -> list[Table]:
        names = list(self.types[0]["parameters"])
        rows: list[list[Cell]] = [
            [
                str(h),
                Number(one["share"]),
                Number(one["markets"], "{:,d}"),
                Number(one["certainty"], "{:.2f}"),
                *(significant(one["parameters"][name]) for name in names),
            ]
            for h, one in enumerate(self.types, 1)
        ]
        key = (
            "markets counts those whose likeliest type it is; certainty is their mean probability."
        )
        title = f"{self.formulation}: the types of {len(self.posteriors):,} markets"
        fits: list[list[Cell]] = [
            [
                str(one["types"]),
                str(one["status"]),
                Number(one["parameters"], "{:d}"),
                *(Number(one[k], "{:.2f}") for k in ("loglik", "aic", "bic")),
            ]
            for one in self.choice
        ]
        verdict = [f"BIC is lowest with {self.best} type(s)."] if self.best else []
        return [
            Table(["type", "share", "markets", "certainty", *names], rows, title, [key]),
            Table(
                ["types", "status", "parameters", "loglik", "AIC", "BIC"],
                fits,
                "The number of types",
                [*verdict, *self.notes],
                labels=2,
            ),
        ]


def market_types(
    problem: Problem,
    sample: Sample,
    result: Result | None = None,
    *,
    starts: int | Literal["auto"] = "auto",
    seed: int = 0,
) -> MarketTypes:
    """Each market's posterior probabilities of the types, and AIC and BIC for fewer types.

    Args:
        problem: A model with types, from `with_types`.
        sample: The data.
        result: An estimate on them. The default is the MLE.
        starts: As for `estimate`. Each smaller number of types is estimated by `mle`, with the
            same treatment of the first state. A normal effect is compared with none.
        seed: The seed of those starts.

    Returns:
        A `MarketTypes`, with the `posteriors` and the `best` number of types.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry", types=2, shift2=1.5)
        >>> mn.market_types(problem, problem.simulate(300, 5, seed=1), starts=1).best
        2
    """
    problem = completed(problem, sample).given(sample)
    if not isinstance(model := problem.model, TypedModel):
        raise InputError(
            f"{problem.name} has no unobserved types. Give it some with --set types=2, or "
            "problem.with_types(2)."
        )
    settings: dict[str, Any] = {"starts": starts, "seed": seed}
    scenario, result = estimated(problem, result or estimate(problem, sample, **settings), sample)
    chances, count = posteriors(model, sample, scenario.theta, scenario.ccp), model.space.types
    likeliest, values = chances.argmax(axis=0), model.by_type(scenario.theta)
    differing = {name: model.base.binding.free.index(name) for name in model.design.differing}
    types = tuple(
        {
            "share": float(own.mean()),
            "markets": int((likeliest == h).sum()),
            "certainty": float(own[likeliest == h].mean()) if h in likeliest else np.nan,
            "parameters": {name: float(values[h, k]) for name, k in differing.items()},
        }
        for h, own in enumerate(chances)
    )
    fewer = {h: problem._with_type_count(h) for h in range(1, 2 if model.design.normal else count)}
    fits = {h: estimate(one, sample, se=None, **settings) for h, one in fewer.items() if one.names}
    choice: tuple[dict[str, Any], ...] = tuple(
        {"types": h, "status": fit.status, "parameters": len(fit.theta), "loglik": fit.loglik}
        | criteria(fit, sample.markets)
        for h, fit in (fits | {count: result}).items()
    )
    ranked = [one for one in choice if one["status"].success]
    notes = [f"The row for {count} types is that of {result.method}, which is not the MLE."]
    table = {problem.columns.unit: _market_names(problem, sample)}
    table |= {f"type{h}": own for h, own in enumerate(chances, 1)}
    return MarketTypes(
        formulation=problem.name,
        types=types,
        choice=choice,
        best=min(ranked, key=lambda one: one["bic"])["types"] if len(ranked) > 1 else None,
        posteriors=pd.DataFrame(table | {"likeliest": likeliest + 1}),
        notes=(*notes * (result.target != "mle"), *result.warnings),
    )


def _market_names(problem: Problem, sample: Sample) -> Any:
    panel, first = sample.panel, np.flatnonzero(np.diff(sample.market, prepend=-1))
    codes = panel.frame[problem.columns.unit].to_numpy()[panel.usable][first]
    return codes if panel.names is None else panel.names[codes]
