"""The covariates of simulated markets, from a table or from a function that draws them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mpec_npl.errors import InputError
from mpec_npl.models.authored import as_array, call
from mpec_npl.models.kinds import Kinds

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]
#: A table with a row for each market, or `draw(rng, markets)`, which gives one.
Markets: TypeAlias = Table | Callable[[np.random.Generator, int], Table]

#: Without data, a function's population of markets is this many draws, always the same.
REFERENCE_MARKETS = 50

_SIGNATURE = "covariates(rng, markets)"


def kinds_of(
    source: Markets,
    names: Sequence[str],
    markets: int | None = None,
    rng: np.random.Generator | None = None,
) -> Kinds:
    """The kinds of a table's markets, or of so many `markets` as a function draws."""
    if not names:
        raise InputError(
            'The model has no covariates. Name them, as in Game(..., covariates=["income"]).'
        )
    if not callable(source):
        return _read(source, names, "the table of covariates")
    markets, what = markets or REFERENCE_MARKETS, f"what {_SIGNATURE} returns"
    kinds = _read(call(_SIGNATURE, source, rng or np.random.default_rng(0), markets), names, what)
    if len(kinds.markets) != markets:
        raise InputError(
            f"{_SIGNATURE} gave {len(kinds.markets):,} values for {markets:,} markets."
        )
    return kinds


def _read(table: object, names: Sequence[str], what: str) -> Kinds:
    if not isinstance(table, pd.DataFrame | Mapping):
        raise InputError(
            f"Give the covariates as a DataFrame or a dict of columns, with a row for each market, "
            f"or as a function {_SIGNATURE} that returns one; not this {type(table).__name__}."
        )
    columns = {}
    for name in names:
        if name not in table:
            found = ", ".join(map(str, table)) or "none"
            raise InputError(f"There is no column {name!r} in {what}. Its columns: {found}.")
        columns[name] = values = np.atleast_1d(as_array(table[name], f"The covariate {name}"))
        if values.ndim != 1 or not 0 < len(values) == len(columns[names[0]]):
            raise InputError(f"Each column of {what} must hold one number for each market.")
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin() + 1
            raise InputError(f"{name} is missing or infinite in row {row} of {what}. Fill it in.")
    return Kinds.of(columns)
