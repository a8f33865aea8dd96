import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpec_npl.data.readers.cells import Column, to_numbers
from mpec_npl.data.readers.periods import to_periods
from mpec_npl.errors import InputError


def column(cells, decimal="."):
    return Column(pd.Series(cells), lambda at: f"Cell {at}", decimal)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1),
    st.sampled_from([",.", ".,", "\u00a0,", "'."]),
    st.sampled_from(".,"),
)
def test_grouped_numbers_read_the_same_in_any_locale(cents, marks, decimal):
    texts = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert to_numbers(column(texts, decimal)).tolist() == [value / 100 for value in cents]


def test_spellings_of_numbers():
    values = to_numbers(column([" Yes", False, "−1", "1e2", "$2.5", "NA", None]))
    np.testing.assert_array_equal(values, [1, 0, -1, 100, 2.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("cells", "decimal", "message"),
    [
        (["1", "1", "1.234"], ",", "Cell 2: '1.234' could be 1234 or 1.234"),
        (["1.5", "2,5"], ".", "Cell 1: '2,5' has another decimal mark"),
        (["NA", "1", "\x1b[31m"], ".", r"Cell 2: '\\x1b\[31m' is not a number"),
        ([1, [2]], ".", "Cell 1: .* is not a number"),
    ],
)
def test_doubtful_numbers_are_refused(cells, decimal, message):
    with pytest.raises(InputError, match=message):
        to_numbers(column(cells, decimal))


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        ([2010, 2011, 2013], None),
        ([1990, 1995, 2005], "5"),
        ([201012, 201101, 201103], "1 month"),
        ([20104, 20111, 20113], "1 quarter"),
        ([20101231, 20110101, 20110103], "1 day"),
        ([40209, 40237, 40298], "1 month"),
        ([2010.75, 2011, 2011.5], "3 months"),
        (["2010Q4", "2011-q1", "Q3 2011"], "3 months"),
        (["2010m12", "2011m1", "2011m3"], "1 month"),
        (["Dec-10", "Jan-11", "Mar-11"], "1 month"),
        (["31/01/2010", "28/02/2010", "30/04/2010"], "1 month"),
        (["1/1/2010", "1/1/2011", "1/1/2013"], "1 year"),
        (["2010-01-04", "2010-01-11", "2010-01-25"], "7 days"),
        ([dt.date(2011, 6, 30), dt.date(2012, 6, 30), dt.date(2014, 6, 30)], "1 year"),
        (pd.to_datetime(["2010-03-27", "2010-03-28", "2010-03-30"]).tz_localize("CET"), "1 day"),
        (pd.period_range("2010-01-04", periods=4, freq="W").delete(2), "7 days"),
    ],
)
def test_consecutive_periods_are_one_apart(cells, step):
    periods, found = to_periods(column(cells))
    assert (np.diff(periods).tolist(), found) == ([1, 2], step)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2010", "01/02/2010", "01/01/2011"], "could be '2010-02-01' or '2010-01-02'"),
        (["2010-01-31", "2010-02-31"], "Cell 1: '2010-02-31' is not a period"),
        (["spring", "summer"], "Cell 0: 'spring' is not a period"),
        ([1, 2, 3, 3.5, 4, 5, 6], "Cell 3: 3.5 is not a period"),
        (["12/31/68", "12/31/69"], "no century"),
    ],
)
def test_doubtful_periods_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        to_periods(column(cells))
