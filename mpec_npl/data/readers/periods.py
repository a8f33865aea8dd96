"""Counts, years and dates as whole numbers that are one apart when consecutive."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from mpec_npl.arrays import Array
from mpec_npl.data.readers.cells import Column, is_number, show, tidy, to_numbers

# Dates are matched with their separators replaced by single spaces.
_DATE_FORMATS = (
    *("%Y %m %d", "%Y %m", "%m %Y", "%Y %b", "%Y %b %d"),
    *(
        f"{start} {year}"
        for start in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d", "%b", "%B")
        for year in ("%Y", "%y")
    ),
)
_YEAR_AND_PART = re.compile(r"(1[89]\d\d|2[01]\d\d|2200)([ _:/-]*[hsqmw]?|\.)(\d\d?)")
_LETTERS = {"h": 2, "s": 2, "q": 4, "m": 12, "w": 52}
_PARTS = {2: "half-year", 4: "quarter", 12: "month", 52: "week"}
_NOT_A_PERIOD = "is not a period like the others. Use whole numbers, or dates such as 2010-01-31."


def follows(unit: Array, period: Array) -> Array:
    """Whether each row of a sorted panel is the period after the row above, in the same unit."""
    return np.append(False, (unit[1:] == unit[:-1]) & (np.diff(period) == 1))[: len(unit)]


def to_periods(column: Column) -> tuple[Array, str | None]:
    """The periods, with NaN where missing, and their step in words unless it is plainly 1."""
    codes, distinct = column.distinct()
    if distinct.cells.empty:
        return np.full(len(codes), np.nan), None
    if parts := _years_and_parts(distinct):
        periods, step = parts
    elif is_number(distinct.cells.iloc[0]):
        periods, step = _from_numbers(distinct)
    else:
        periods, step = _from_dates(_parse_dates(distinct))
    return np.append(periods, np.nan)[codes], step


def to_stages(column: Column, horizon: Array) -> Array:
    """The periods of a finite horizon, as they are given."""
    periods = to_numbers(column)
    if (outside := ~np.isin(periods, horizon) & ~np.isnan(periods)).any():
        raise column.refuse(
            outside.argmax(),
            f"is outside the horizon, whose periods are {horizon[0]} to {horizon[-1]}. Count the "
            "periods from its start, or lengthen it.",
        )
    return periods


def _years_and_parts(column: Column) -> tuple[Array, str | None] | None:
    """Periods such as 2010:3, 20103, 2010H1 or 2010-W52.

    Where no letter says what the parts of a year are, the last part before a new year does: after
    2010:4 comes 2011:1 if no market has a 2010:5.
    """
    texts = (f"{c:.12g}" if isinstance(c, float) else tidy(c).lower() for c in column.cells)
    matches = [_YEAR_AND_PART.fullmatch(text) for text in texts]
    found = [match.groups() for match in matches if match]
    if len(found) < len(matches) or len({mark for _, mark, _ in found}) > 1:
        return None
    mark = found[0][1].strip(" _:/-")
    year, part = (np.array([int(groups[k]) for groups in found]) for k in (0, 2))
    last, wraps = part.max(), len(set(year)) > 1
    padded = all(len(digits) == 2 for _, _, digits in found)
    if mark in _LETTERS:
        parts = _LETTERS[mark]
    elif wraps and last in (2, 4) and len(set(part)) > last / 2:
        parts = int(last)
    elif last <= 4 and not padded and mark != "." and not found[0][1]:
        parts = 4
    elif mark == "." or not (padded or found[0][1]):
        return None
    else:
        parts = 12 if last <= 12 else 52
    if not 1 <= part.min() <= last <= parts + (parts == 52):
        return None
    if parts == 52 and not mark and wraps and last < 52:
        return None
    # Some years have a week 53.
    extra = np.searchsorted(np.unique(year[part == 53]), year)
    return _count(year * parts + part + extra, _PARTS[parts])


def _from_numbers(column: Column) -> tuple[Array, str | None]:
    values = to_numbers(column).astype(float)
    if (huge := np.abs(values) > 2**53).any():
        raise column.refuse(huge.argmax(), _NOT_A_PERIOD)
    if (values != np.rint(values)).any():
        return _from_fractions(values, column)
    whole = values.astype(np.int64)
    if ((whole >= 1800_01_01) & (whole <= 2200_12_31)).all():
        with suppress(ValueError):
            return _from_dates(pd.to_datetime(whole.astype(str), format="%Y%m%d").to_numpy())
    # Spreadsheets count days from 1899, and months or years then lie unevenly apart.
    if ((whole > 15_000) & (whole < 75_000)).all() and _spaced_like_dates(whole):
        return _from_dates(np.datetime64("1899-12-30") + whole)
    periods, step = _count(whole, "")
    return (whole, None) if step in (None, "1") else (periods, step)


def _spaced_like_dates(days: Array) -> bool:
    gaps = np.diff(np.sort(days))
    return bool(len(gaps) > 1 and gaps.min() >= 28 and np.gcd.reduce(gaps) < 28)


def _from_fractions(values: Array, column: Column) -> tuple[Array, str | None]:
    """Fractions of a year, such as 2010.25."""
    twelfths = np.rint(values * 12)
    if (off := np.abs(values * 12 - twelfths) > 0.05).any():
        raise column.refuse(off.argmax(), _NOT_A_PERIOD)
    periods, step = _count(twelfths.astype(np.int64), "month")
    # One stray fraction would shorten the step, and so turn every true step into a gap.
    if step and np.median(np.diff(np.sort(periods))) >= 2:
        raise column.refuse((values != np.rint(values)).argmax(), _NOT_A_PERIOD)
    return periods, step


def _from_dates(dates: Array) -> tuple[Array, str | None]:
    gaps = np.diff(np.unique(dates))
    months = dates.astype("datetime64[M]").astype(np.int64)
    if len(np.unique(months)) == len(gaps) + 1 and (gaps >= np.timedelta64(25, "D")).all():
        return _count(months, "month")
    days = dates.astype("datetime64[D]").astype(np.int64)
    if len(np.unique(days)) == len(gaps) + 1:
        return _from_days(days)
    return _count(dates.astype("datetime64[s]").astype(np.int64), "second")


def _from_days(days: Array) -> tuple[Array, str | None]:
    """Days, by the step that they share, give or take a holiday or the turn of a year."""
    distinct, index = np.unique(days, return_inverse=True)
    gaps = np.diff(distinct)
    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    steps = np.rint(gaps / usual).astype(np.int64)
    if usual >= 7 and steps.min() >= 1 and np.abs(gaps - usual * steps).max() <= 2 + (usual > 14):
        return np.append(0, steps.cumsum())[index] + 1, f"{usual} days"
    dates = days.astype("datetime64[D]")
    if usual == 1 and np.ptp(days) > 14 and np.is_busday(dates).all():
        return _count(np.busday_count(dates.min(), dates), "working day")
    return _count(days, "day")


def _count(ticks: Array, unit: str) -> tuple[Array, str | None]:
    """Number the ticks from 1, by the longest step that reaches them all."""
    elapsed = ticks - ticks.min()
    step = int(np.gcd.reduce(elapsed))
    if not step:
        return elapsed + 1, None
    length, unit = (step // 12, "year") if unit == "month" and step % 12 == 0 else (step, unit)
    return elapsed // step + 1, f"{length} {unit}{'s' * (length > 1)}" if unit else str(length)


def _parse_dates(column: Column) -> Array:
    """Dates under the one format that suits them all."""
    if isinstance(column.cells.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column.cells).to_timestamp().to_numpy()
    texts = pd.Index([tidy(cell) for cell in column.cells])
    plain = pd.Index([_plain_date(text) for text in texts])
    attempts = [pd.to_datetime(plain, format=form, errors="coerce") for form in _DATE_FORMATS]
    if all(attempt.hasnans for attempt in attempts):
        # Time zones are left out: in local time, days stay a day apart when the clocks change.
        stamps = texts.str.extract(r"^(\d{4}-\d\d-\d\d[ T]\d\d:[\d:]+)", expand=False)
        attempts.append(pd.to_datetime(stamps, format="ISO8601", errors="coerce"))
    readings = [attempt.to_numpy() for attempt in attempts if not attempt.hasnans]
    if not readings:
        failed = min((attempt.isna() for attempt in attempts), key=np.count_nonzero)
        raise column.refuse(failed.argmax(), _NOT_A_PERIOD)
    dates, *others = readings
    for other in others:
        if not np.array_equal(_from_dates(dates)[0], _from_dates(other)[0]):
            at = (dates != other).argmax()
            one, another = (show(str(reading[at])[:10]) for reading in (dates, other))
            raise column.refuse(at, f"could be {one} or {another}. Write dates in that form.")
    # Two-digit years run from 1969 to 2068, which tears a panel that starts earlier.
    if not re.search(r"\d{4}", texts[0]) and np.ptp(dates) > np.timedelta64(70 * 365, "D"):
        raise column.refuse(dates.argmax(), "has no century. Write years with four digits.")
    return dates


def _plain_date(text: str) -> str:
    """A date without midnight or punctuation. A quarter becomes its last month."""
    text = re.sub(r"[ t](0?0:00(:00)?(\.0+)?z?|12:00(:00)? am)$", "", text.lower())
    text = " ".join(re.findall(r"\d+|[^\W\d_]+", text))
    if quarter := re.fullmatch(r"(\d{4}) q ([1-4])|q ([1-4]) (\d{4})", text):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3])}"
    return re.sub(r"^(\d{4}) m ", r"\1 ", text)
