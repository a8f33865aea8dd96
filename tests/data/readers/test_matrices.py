import numpy as np
import pandas as pd
import pytest

from mpec_npl.data.readers.files import read_text
from mpec_npl.data.readers.matrices import read_block
from mpec_npl.data.readers.transitions import count_transitions, read_transition
from mpec_npl.errors import InputError

MATRIX = [[0.75, 0.25], [0.5, 0.5]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_read_text(save, encoding):
    assert read_text(save('title = "Café €"\r\n', encoding)) == 'title = "Café €"\n'


def test_plain_table(save):
    assert read_block(save("x y\n0.75 0.25\n\n0.5 0.5\n"), any).numbers().tolist() == MATRIX
    with pytest.raises(InputError, match=r"Row 2 .* column 1: the value is missing"):
        read_block(save("1,2\n#DIV/0!,4\n"), any).numbers()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("3 1\n2 2", None),
        ("# counts\n0.75, 0.25\n.5, .5\n", None),
        ("0,75;0,25\n0,5;0,5", None),
        ("0,75 0,25\n0,5 0,5", None),
        ("A title\n\nlow,high\n3,1\n2,2", None),
        (",high,low\nlow,1,3\nhigh,2,2", None),
        ("\t2\t6\t\n2\t  3\t  1\t\n6\t  2\t  2\t\n", [2, 6]),
        ("from,6,2\n6,2,2\n2,1,3", [2, 6]),
        ('"2" "6"\n"2" 3 1\n"6" 2 2', [2, 6]),
        ("0,1\n0.75,0.25\n0.5,0.5", [0, 1]),
        ("size,to2,to6\n2,3,1\n6,2,2", [2, 6]),
    ],
)
def test_transition_layouts(save, text, labels):
    found, matrix = read_transition(save(text))
    assert matrix.tolist() == MATRIX
    assert (found if found is None else found.tolist()) == labels


def test_transitions_from_memory():
    assert read_transition([[3, 1], [2, 2]])[1].tolist() == MATRIX
    assert read_transition(pd.DataFrame(MATRIX, [2, 6], [2, 6]))[0].tolist() == [2, 6]
    with pytest.raises(InputError, match="square table"):
        read_transition([[1, 2], [3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 1\n0 0", "Row 2 .* all zeros"),
        ("3 -1\n2 2", "Row 1, column 2 .* negative"),
        (".2 .8\n.5 .5\n.3 .7", "3 rows and 2 columns"),
        (".75 .5\n.25 .5", "Row 1 .* sums to 1.25.* transpose"),
        (".75 .25\n5 .5\n", "Row 2 .* sums to 5.5"),
        ("3 1\n2 x", "Row 2 .* column 2: 'x' is not a number"),
        ("3 1 1\n2 2\n1 1 1", "Rows 1 and 2"),
        (",1,2\n1,3,1\n3,2,2", "labels .* differ"),
        (",1,2,All\n1,3,1,4\n2,2,2,4\nAll,5,3,8", "Remove the row or column 'All'"),
        ("0,1,2\n1,3,1\n2,2,2", "labels or counts"),
        ("", "no table"),
    ],
)
def test_faulty_transitions(save, text, message):
    with pytest.raises(InputError, match=message):
        read_transition(save(text))


def test_wholesale_clubs_transitions(shared_data):
    labels, matrix = read_transition(shared_data / "wholesale_clubs" / "ptrans.txt")
    assert labels.tolist() == [1, 2, 3, 4, 5]
    assert matrix[0, 1] == 129 / (13_320 + 129)


def test_moves_are_counted_within_units_and_not_across_gaps():
    frame = pd.DataFrame(
        {"market": [0, 0, 0, 0, 1, 1], "period": [1, 2, 3, 5, 6, 7], "size": [2, 2, 6, 2, 6, 6]}
    )
    values, matrix = count_transitions(frame, "size")
    assert (values.tolist(), matrix.tolist()) == ([2, 6], [[0.5, 0.5], [0, 1]])
    with pytest.raises(InputError, match=r"size = 6 .* --set transition=FILE"):
        count_transitions(frame[:4], "size")
    with pytest.raises(InputError, match=r"two consecutive periods.* --set transition=FILE"):
        count_transitions(frame.assign(period=2 * frame.period), "size")


@pytest.fixture
def panel():
    return pd.DataFrame(
        {"market": [*"bbbaaa"], "period": [1, 2, 3] * 2, "size": [2, 2, 6, 6, 6, 2]}
    )


def test_moves_are_counted_in_any_order_of_the_rows(panel):
    for order in (range(6), [0, 1, 5, 2, 3, 4], [5, 4, 3, 2, 1, 0]):
        assert count_transitions(panel.iloc[order], "size")[1].tolist() == [[0.5, 0.5]] * 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.rename(columns={"size": "sizes"}), "Unknown column 'size'"),
        (lambda p: p.assign(size=[2, None, 6, 6, 6, 2]), "size has missing values"),
        (lambda p: p.assign(period=[*"abcabc"]), "period must hold numbers"),
        (lambda p: pd.concat([p, p]), "same market and period"),
        (lambda p: "panel.csv", "as a DataFrame"),
    ],
)
def test_a_faulty_panel_is_not_counted(panel, spoil, message):
    with pytest.raises(InputError, match=message):
        count_transitions(spoil(panel), "size")


def test_a_continuous_variable_is_told_how_to_bin():
    frame = pd.DataFrame({"market": 0, "period": range(101), "size": np.linspace(0, 1, 101)})
    with pytest.raises(InputError, match=r"101 distinct values.* --bins size=5"):
        count_transitions(frame, "size")
