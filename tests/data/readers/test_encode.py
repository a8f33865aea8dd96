import numpy as np
import pandas as pd
import pytest

from mpec_npl.data.layout import Columns
from mpec_npl.data.readers.encode import encode
from mpec_npl.data.sample import Panel
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace

LAYOUT = Columns()


@pytest.fixture
def space():
    return ChoiceSpace({"x": [0.1, 0.2], "y": range(100)}, 1, [-1, 0, 1])


def panel(usable=(True, False, True), **changes):
    columns = {"market": [4, 7, 9], "period": 1, "x": np.float32([0.1, 0.1, 0.2])}
    columns |= {"y": np.int8([3, 0, 99]), "action": [1, 0, -1], **changes}
    return Panel(pd.DataFrame(columns), np.array(usable), 1, headers={"x": "Size"})


def test_usable_rows_become_indices(space):
    sample = encode(panel(), LAYOUT, space)
    assert sample.market.tolist() == [0, 1]
    assert sample.state.tolist() == [3, 199]
    assert sample.action.tolist() == [[2, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0.1, 0.1, 0.3]}, r"Row 3 .* 'Size': 0.3 is not on the model's grid of x"),
        ({"action": [1, 2, 1]}, r"Row 2 .* 2 is not in the choice set \(-1, 0, 1\)"),
        ({"usable": [False] * 3}, "No row of the table is usable"),
    ],
)
def test_faults_are_named(space, changes, message):
    with pytest.raises(InputError, match=message):
        encode(panel(**changes), LAYOUT, space)


def test_a_continuous_state_is_told_how_to_bin(space):
    wide = panel([True] * 9, market=range(9), x=np.linspace(1, 2, 9), y=0, action=0)
    with pytest.raises(InputError, match="--bins x=5"):
        encode(wide, LAYOUT, space)


def test_an_unavailable_action(space):
    available = np.ones(space.shape, dtype=bool)
    available[0, 0, 199] = False
    space.restrict(available)
    with pytest.raises(InputError, match=r"Row 3 .* -1 is not available .* x = 0.2, y = 99"):
        encode(panel(), LAYOUT, space)
