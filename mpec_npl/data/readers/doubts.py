"""What can be read, but is probably not what the user meant."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import counted, show
from mpec_npl.data.readers.draft import Draft
from mpec_npl.data.readers.headers import Roles, header_key
from mpec_npl.errors import InputError

_PERIODS = re.compile(r"t|yr|(time|year|quarter|qtr|month|week|day|date|wave|period)(id|no)?")
_UNITS = re.compile(r"i|m|(mkt|county|city|district|town|region|unit|)(id|code|fips|)")
_LAG = r"(l|lag|lagged|last|prev|previous)"
# −1, −7, −8 and −9, and with either sign 9, 97, 98, 99, 999, 9998, 888, 7777 and the like.
_CODES = [-1, -7, -8, -9, 9] + [
    sign * code
    for digits in range(2, 11)
    for code in (*range(10**digits - 3, 10**digits), int("8" * digits), int("7" * digits))
    for sign in (1, -1)
]


def overlooked_columns(ignored: Sequence[str], found: Collection[str], roles: Roles) -> list[str]:
    """A warning for each role that has no column, though an ignored one nearly matches it."""
    layout, warnings = roles.layout, {}
    action = re.escape(header_key(roles.name(layout.action)))
    lags = layout.lagged and not {layout.lagged, f"{layout.lagged}1"} & {*found}
    for header in ignored:
        key, guesses = header_key(header), []
        for role, usual in ("period", _PERIODS), (layout.unit, _UNITS):
            if key and (usual.fullmatch(key) or _resembles(key, role)):
                guesses.append(role)
        guesses += [role for role in layout.extra if _resembles(key, role)]
        if lagged := re.fullmatch(rf"{_LAG}{action}\d*|{action}\d*{_LAG}\d*", key):
            guesses += [str(layout.lagged)] * bool(lags and "period" not in found)
        for stem in roles.stems:
            number = re.search(r"\d+", key)
            if number and not lagged and _resembles(key[: number.start()], roles.name(stem), 3):
                guesses.append(f"{stem}{int(number[0])}")
        for role in guesses:
            if role not in found and role not in warnings:
                warnings[role] = (
                    f"There is no {role} column, and {show(header)}, which looks like one, was "
                    f"ignored. To use it, add --column {role}={header.strip()}."
                )
    return list(warnings.values())


def _resembles(key: str, name: str, shortest: int = 4) -> bool:
    """Whether a header is a name, that name with an affix, or that name mistyped."""
    name = header_key(name)
    if len(name) < shortest:
        return key == name
    return name in key or difflib.SequenceMatcher(None, key, name).ratio() >= 0.8


def warn_of_codes(draft: Draft, roles: Roles) -> None:
    """Name each value that looks like a code for "missing"."""
    for role in (*roles.shared, *roles.traits):
        for code in _missing_codes(draft.values[role]) if role in draft.values else ():
            rows = draft.values[role] == code
            draft.warnings.append(
                f"{draft.place(role, rows.argmax())}: {show(code)}, in {counted(rows.sum())}, "
                "looks like a code for a missing value, but was read as a number. If it is one, "
                f"add --missing={show(code)} --drop-missing (in Python, missing=[{show(code)}])."
            )


def describe_values(name: str, values: Array) -> str:
    """The values of a state variable, from which a formulation may take its grid."""
    grid = [f"{value:.7g}" for value in np.sort(pd.unique(values))]
    shown = grid if len(grid) <= 12 else [*grid[:3], "…", *grid[-3:]]
    return f"In the data, {name} takes {counted(len(grid), 'value')}: {', '.join(shown)}."


@contextmanager
def explaining(warnings: Sequence[str]) -> Iterator[None]:
    """Add the warnings to an error, whose cause they may well name."""
    try:
        yield
    except InputError as error:
        if not warnings:
            raise
        raise InputError(" ".join([str(error), *warnings])) from None


def _missing_codes(values: Array) -> Array:
    """Values such as −99 or 9999 that stand apart from the rest of their column."""
    distinct = np.sort(pd.unique(values)).astype(float)
    suspect = np.isin(distinct, _CODES)
    while suspect.any() and not suspect.all():
        codes, rest = distinct[suspect], distinct[~suspect]
        steps = np.diff(rest) if len(rest) > 1 else np.abs(rest) + 10
        apart = np.maximum(rest[0] - codes, codes - rest[-1])
        # Among positive values a negative one needs to be only off their pattern.
        negative = (codes < 0) & (rest[0] >= 0) & (apart > 1.5 * np.median(steps))
        far = negative | (apart > max(np.ptp(rest), 2 * steps.max()))
        if far.all():
            return np.asarray(codes)
        suspect[suspect] = far  # the others are ordinary values, and may lead up to these
    return distinct[:0]
