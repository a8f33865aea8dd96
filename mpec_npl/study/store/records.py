"""What a store holds: cells, methods and fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

TRACE_TYPE = "<f8"
#: The `killed_after` of a failure that may be the machine's. Any timeout is longer, so the next run
#: fits it again.
PROVISIONAL = 0.0
#: The statuses of fits that did not run to their end, and so have no time.
UNFINISHED = ("timeout", "unsupported", "error")
#: In a row's warning, what stands between the label of a quantity or a test and why it is missing.
UNRECORDED = " could not be computed: "


class Row(NamedTuple):
    """A fit as it is stored. `killed_after` is the timeout that ended it, or `PROVISIONAL`."""

    series: int
    replication: int
    result: str
    trace: bytes
    killed_after: float | None = None


@dataclass(frozen=True)
class Cell:
    """One point of the grid.

    `label` names what varies, as in "rn=4, markets=400", and `varying` holds those values.
    `arguments` are all those given to the formulation. A size is None where the user's data decide
    it. `truth` is in the order of θ, and `quantities` has the true values of what else is recorded;
    an unknown one is NaN. `states` counts those of one kind of market. `files` has the number under
    which each of the user's files is stored.
    """

    label: str
    varying: dict[str, Any]
    arguments: dict[str, Any]
    markets: int | None
    periods: int | None
    truth: dict[str, float]
    quantities: dict[str, float] = field(default_factory=dict)
    states: int | None = None
    files: dict[str, int] = field(default_factory=dict)

    def numbers(self, replications: int) -> Sequence[int]:
        """Those under which its first so many samples are stored."""
        return [*self.files.values()][:replications] or range(1, replications + 1)


@dataclass(frozen=True)
class Method:
    """A labelled method. `description` is its name and options as the command line writes them.

    `kind` is "npl" if it seeks the NPL fixed point, "mle" if it seeks the MLE, else "other".
    """

    label: str
    kind: Literal["npl", "mle", "other"]
    description: str


class Estimand(NamedTuple):
    """What a method fits in a cell: the model's fingerprint, and its parameters' true values.

    `model` is empty for the model that made the samples.
    """

    model: str
    truth: dict[str, float]


@dataclass(frozen=True, eq=False)
class Fits:
    """The stored fits of a study's current specification, failed ones included.

    `frame` has a row per fit, sorted by cell, method and replication, with these columns:

        cell                    the position in `cells`
        replication             from 1; within a cell, equal numbers are the same sample
        method                  the label
        model                   as in `Estimand`
        status, message         text
        theta.NAME, se.NAME     for each of `parameters`; NaN where there is none
        loglik, pseudo_loglik, residual, seconds, setup_seconds     NaN where there is none
        quantity.LABEL, se.LABEL, truth.LABEL, p_value.LABEL        for quantities and tests
        model_seconds, scoring_seconds, evaluations, factorisations, peak_gb    NaN if unknown
        repeats                 in a runtime report, the seconds of each warm solve
        iterations              a whole number
        radius                  of the sample NPL mapping; NaN unless asked for and converged
        warnings, solutions     as in a result's JSON
        details                 those of its entries that are single values
        trace                   θ after each of the first 100 iterations, (iterations, K), in
                                the order of the estimand's `truth`; it may have no rows

    `planned[cell, label]` is the number of replications asked for. A method may have fewer than
    another, or be absent from a cell, and a run that was stopped has fewer rows than planned.

    `run` is the number of the run whose plan this is, and `elsewhere` counts earlier runs' fits
    that are no part of it. `provisional` counts the fits here that the next run will do again.

    `provenance` describes that run: `specification` (a table as in the study file),
    `started`, `versions` (by package), `machine` (`system`, `processor`, `cores`, `memory_gb`),
    `workers`, `threads` (BLAS threads per worker) and `backend` ("processes", "dask" or, for a
    runtime report, "turns").
    """

    name: str
    description: str
    formulation: str
    seed: int
    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    tests: tuple[str, ...]
    planned: dict[tuple[int, str], int]
    estimands: dict[tuple[int, str], Estimand]
    provenance: dict[str, Any]
    frame: pd.DataFrame
    run: int
    elsewhere: int
    provisional: int

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of θ, over all cells and methods."""
        return tuple(dict.fromkeys(name for one in self.estimands.values() for name in one.truth))

    @property
    def timed(self) -> bool:
        """Whether `bench` made the fits."""
        return self.provenance.get("backend") == "turns"

    @property
    def missing(self) -> int:
        """How many planned fits are not stored yet."""
        return sum(self.planned.values()) - len(self.frame)
