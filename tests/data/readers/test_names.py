import tracemalloc

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mpec_npl.data.readers.cells import Column
from mpec_npl.data.readers.names import code_units, factorize

NAMES = st.text("abc", max_size=3) | st.integers(-2, 2) | st.sampled_from([None, np.nan, pd.NA])


@settings(max_examples=150)
@given(st.lists(NAMES, max_size=12))
@example([-1, -2, "a", "b"])  # −1 and −2 have one hash
@example([None, "a", "b", None, "a", "c"])
def test_factorize_agrees_with_pandas(cells):
    names = np.array(cells, dtype=object)
    for ours, theirs in zip(factorize(names), pd.factorize(names), strict=True):
        assert ours.tolist() == theirs.tolist()


def test_nearly_distinct_names_need_little_memory():
    rows = 50_000
    cells = pd.Series([f"market {k % (rows - 1):025}" for k in range(rows)], dtype=object)
    tracemalloc.start()
    try:
        codes, _ = code_units(Column(cells, str))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert codes.tolist() == [*range(rows - 1), 0]
    assert peak < 40 * rows
