import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpec_npl.data.layout import Columns
from mpec_npl.data.readers import delimited
from mpec_npl.data.readers.encode import encode
from mpec_npl.data.readers.panel import read_panel
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace

ENTRY = Columns(action="active", lagged="lagged")
CLEAN = """\
market,period,size,active1,active2
Évry,2010,1,0,1
Évry,2011,2,1,1
Évry,2012,2,1,0
Zürich,2010,3,0,0
Zürich,2011,3,0,1
Zürich,2012,1,1,1
"""


def entry_space(players=2, sizes=(1, 2, 3)):
    lags = {name: [0, 1] for name in ENTRY.lags(players)}
    return ChoiceSpace({"size": sizes, **lags}, players, 2)


def read(source, **options):
    return read_panel(source, ENTRY, entry_space(), **options)


def lengthen(wide):
    long = wide.melt(["market", "period", "size"], var_name="firm", value_name="active")
    return long.replace({"firm": {"active1": "shop 9", "active2": "Shop 10"}})


@pytest.fixture
def wide(save):
    return pd.read_csv(save(CLEAN))


def assert_clean(panel):
    assert panel.usable.tolist() == [False, True, True] * 2
    kept = panel.frame.loc[panel.usable, ["size", "lagged1", "lagged2", "active1", "active2"]]
    expected = [[2, 0, 1, 1, 1], [2, 1, 1, 1, 0], [3, 0, 0, 0, 1], [1, 0, 1, 1, 1]]
    assert kept.to_numpy().tolist() == expected


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(save, encoding):
    assert_clean(read(save(CLEAN, encoding)))


def test_a_name_stays_one_market_across_mixed_encodings(save):
    path = save(CLEAN)
    path.write_bytes(path.read_bytes().replace("ü".encode(), b"\xfc", 1))
    assert_clean(read(path))


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", "   ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,,\n")),
        CLEAN.replace(",", ";").replace(";1", ";1,0"),
        CLEAN.replace(",0\n", ",no\n").replace(",1\n", ",TRUE\n"),
        CLEAN.replace("active1", " Active 1").replace("active2", "ACTIVE_2"),
        CLEAN.replace("Évry", "NA").replace("Zürich", '"Zürich, CH"'),
        "Entry by market, 2010-2012\n\n" + CLEAN,
    ],
)
def test_dialects(save, text):
    assert_clean(read(save(text)))


def test_chunks_may_differ_in_type(save, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK_CELLS", 6)
    assert_clean(read(save(CLEAN.replace("2012,1,1,1", "2012,1.0,yes,TRUE"))))
    with pytest.raises(InputError, match=r"Row 6 .* more cells than the header"):
        read(save(CLEAN.replace("2011,3,0,1", "2011,3,0,1,1,1,1")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2011,2,", "2011,,", r"Row 4 .* column 'size': the value is missing .* --drop-missing"),
        ("2011,2,", "2011,big,", r"Row 4 .* column 'size': 'big' is not a number"),
        ("2011,2,", "2011,inf,", r"Row 4 .* infinite"),
        ("2011,2,", '2011,"1,234",', r"Row 4 .* could be 1234 or 1.234"),
        ("2011,2,1", "2011,2,7", r"Row 4 .* column 'active1': 7 is not in the choice set \(0, 1\)"),
        ("2011,2,", "2011,2,2,", r"Row 4 .* more cells than the header"),
        ("Évry,2011", '"Évry,2011', r"Row 4 .* opens a quote"),
        ("Évry,2011", "Évry,2010", r"Rows 3 and 4 .* duplicates"),
        ("size", "sizes", r"no column 'size' .* Did you mean 'sizes'\? .* --column size=NAME"),
        ("period", "year", r"no column 'period' .* --column period=NAME"),
        ("period", "Size", r"several columns for size"),
        ("active2", "active3", r"no column 'active2'"),
        ("active2", "other", r"1 player, but the model takes 2"),
        ("active2", "active0", r"numbered from 1"),
        (CLEAN, CLEAN.partition("\n")[0], r"no rows of data"),
    ],
)
def test_faults_are_named(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read(save("A title\n" + CLEAN.replace(old, new)))


def test_unreadable_sources(save, tmp_path):
    for source, message in [(tmp_path / "no.csv", "no such file"), (7, "path or a DataFrame")]:
        with pytest.raises(InputError, match=message):
            read(source)
    for text, message in [("", "is empty"), ("a\0b,c,d,e", "not plain text")]:
        with pytest.raises(InputError, match=message):
            read(save(text))
    with pytest.raises(InputError, match="as a Stata file"):
        read(save(CLEAN).rename(tmp_path / "panel.dta"))


def test_a_dataframe_is_left_alone_and_may_be_indexed_by_its_keys(wide):
    indexed = wide.set_index(["market", "period"]).convert_dtypes()
    before = indexed.copy()
    assert_clean(read(indexed))
    pd.testing.assert_frame_equal(indexed, before)


def test_excel_rows_are_numbered_as_on_the_sheet(wide, tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "panel.xlsx") as book:
        pd.DataFrame({"About": ["nothing"]}).to_excel(book, sheet_name="notes")
        wide.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    panel = read(tmp_path / "panel.xlsx")
    assert_clean(panel)
    assert panel.origin[0] == 4
    assert "sheet 'data'" in panel.notes[0]


def test_parquet(wide, tmp_path):
    pytest.importorskip("pyarrow")
    wide.set_index("market").to_parquet(tmp_path / "panel.parquet")
    assert_clean(read(tmp_path / "panel.parquet"))


def test_stata_value_labels(wide, tmp_path):
    long = lengthen(wide)
    long = long.assign(firm=1 + (long.firm == "Shop 10"), active=2 - long.active)
    labels = {
        "firm": {1: "Sam", 2: "Costco"},
        "active": {1: "yes", 2: "no"},
        "size": {1: "small", 2: "medium", 3: "large"},
    }
    long.to_stata(tmp_path / "panel.dta", value_labels=labels)
    panel = read(tmp_path / "panel.dta")
    assert_clean(panel)
    assert "Firms were numbered 1 = 'Sam', 2 = 'Costco'." in panel.notes


def test_roles_map_to_columns_stems_and_single_players(wide):
    renamed = wide.rename(columns={"size": "pop", "active1": "costco", "active2": "open2"})
    panel = read(renamed, columns={"size": "POP", "active": "open", "active1": "costco"})
    assert_clean(panel)
    assert panel.headers["active1"] == "costco"
    for columns, message in [
        ({"sise": "size"}, "Unknown column role 'sise'. Did you mean 'size'"),
        ({"lagged": "before"}, "no columns before1, before2"),
        ({"size": "period"}, "cannot be both"),
    ]:
        with pytest.raises(InputError, match=message):
            read(wide, columns=columns)


def test_the_table_may_set_the_number_of_players(wide):
    assert read(wide.assign(active3=0), any_players=True).players == 3
    assert "lagged" in read(wide.drop(columns="active2"), any_players=True).frame
    with pytest.raises(InputError, match="40 players, but the model takes at most"):
        read(wide.assign(**{f"active{i}": 0 for i in range(3, 41)}), any_players=True)


def test_long_panels(wide):
    long = lengthen(wide)
    assert_clean(read(long))
    with pytest.raises(InputError, match=r"Row 6 .* firm 'Shop 10' has no row"):
        read(long.iloc[:-1])
    assert len(read(long.iloc[:-1], drop_missing=True).frame) == 5
    long.loc[7, "size"] = 3
    with pytest.raises(InputError, match=r"Row 8 .* 3 differs from 2 in row 2"):
        read(long)


def test_a_dropped_row_is_counted_and_leaves_a_gap(save):
    panel = read(save(CLEAN.replace("2011,2,", "2011,NA,")), drop_missing=True)
    assert panel.usable.tolist() == [False, False, False, True, True]
    assert panel.notes[0] == "Dropped 1 row with missing values (3)."
    assert "1 row after a gap" in panel.notes[1]


def test_lagged_columns_must_agree_with_the_panel(wide):
    frame = read(wide).frame
    assert read(frame).usable.all()
    frame.loc[2, "lagged2"] = 0
    with pytest.raises(InputError, match=r"Row 3 .* 'lagged2': 0 contradicts .* \(row 2\)"):
        read(frame)


@pytest.mark.parametrize(("absent", "units"), [(["market", "period"], 6), (["period"], 2)])
def test_keys_are_optional_when_lags_are_given(wide, absent, units):
    panel = read(read(wide).frame.drop(columns=absent).iloc[::-1])
    assert panel.frame.market.nunique() == units
    assert f"no {absent[0]} column" in panel.notes[0]
    assert read(panel.frame).usable.all()


@pytest.mark.parametrize("names", [["a", "A", "b"], ["1", "01", "2"], ["1", "l", "2"]])
def test_names_that_may_be_slips_are_pointed_out(wide, names):
    panel = read(wide.assign(market=np.repeat(names, 2)))
    assert panel.frame.market.nunique() == 3
    assert panel.notes[0].startswith("Row 3")


def test_bins(wide):
    wide["size"] = [0.5, 10, 10.5, 20, 21, 90]
    for rule in (3, [10, 20]):
        panel = read(wide, bins={"size": rule})
        assert panel.frame["size"].tolist() == [1, 1, 2, 2, 3, 3]
        assert panel.notes[-1] == "size was cut into bins 1 to 3 at 10, 20."
    for bins, message in [
        ({"size": [20, 10]}, "increasing"),
        ({"size": [10, 100]}, "Bin 3 of size would be empty"),
        ({"size": 1}, "between 2 and 100"),
        ({"pop": 2}, "Unknown variable"),
    ]:
        with pytest.raises(InputError, match=message):
            read(wide, bins=bins)


@pytest.mark.parametrize("actions", [[-1, 0, 1], [0.99, 1.49, 1.99]])
def test_other_actions_without_states(save, actions):
    layout, space = Columns(action="price"), ChoiceSpace({}, 1, actions)
    text = "price;note\n" + "".join(f"{a};\n".replace(".", ",") for a in [*actions, actions[0]])
    sample = encode(read_panel(save(text), layout, space), layout, space)
    assert sample.counts.ravel().tolist() == [2, 1, 1]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.dictionaries(
        st.tuples(st.integers(1, 3), st.integers(1, 6)),
        st.tuples(st.integers(1, 3), st.integers(0, 1), st.integers(0, 1)),
    ),
    st.booleans(),
)
def test_lags_come_only_from_the_period_before(rows, long):
    rows |= {(9, 1): (1, 0, 0), (9, 2): (1, 0, 0)}
    names = ["market", "period", "size", "active1", "active2"]
    table = pd.DataFrame([(*key, *row) for key, row in rows.items()], columns=names)
    panel = read(lengthen(table) if long else table)
    expected = np.zeros((2, 2, 3, 2, 2))
    for (market, period), (size, *actions) in rows.items():
        if before := rows.get((market, period - 1)):
            expected[[0, 1], actions, size - 1, *before[1:]] += 1
    assert (encode(panel, ENTRY, entry_space()).counts == expected.reshape(2, 2, 12)).all()


def test_wholesale_clubs(shared_data):
    space = entry_space(3, range(1, 6))
    columns = {"period": "year", "size": "pop", "lagged": "lactive"}
    panel = read_panel(
        shared_data / "wholesale_clubs/clubstore_county.csv", ENTRY, space, columns=columns
    )
    sample = encode(panel, ENTRY, space)
    assert (sample.observations, sample.markets, panel.notes) == (19_320, 1_610, ())
    assert np.count_nonzero(sample.counts[0].sum(axis=0)) == 32


def test_bus_engines(shared_data):
    layout = Columns(unit="bus", action="replace", extra=("increment",))
    space = ChoiceSpace({"state": range(90)}, 1, 2)
    panel = read_panel(shared_data / "bus_engines/buses_90_states.csv", layout, space)
    assert list(panel.frame) == ["bus", "period", "state", "replace", "increment"]
    assert encode(panel, layout, space).counts.sum(axis=2).tolist() == [[8_096, 60]]
