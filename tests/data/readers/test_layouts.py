import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.data.readers.cells import Column
from mpec_npl.data.readers.panel import read_panel
from mpec_npl.data.readers.periods import to_periods
from mpec_npl.models.space import ChoiceSpace

ENTRY = mn.load("entry_exit", firms=2)
WIDE = ENTRY.simulate(40, 12, seed=0).to_frame().drop(columns=["lagged1", "lagged2"])
COUNTS = ENTRY.read(WIDE).counts


def spread(table, form="{}_{}", first=2010):
    table = table.pivot(index="market", columns="period")
    return table.set_axis([form.format(k, first + t - 1) for k, t in table.columns], axis=1)


def lengthen(table):
    return pd.wide_to_long(table, ["active"], ["market", "period"], "firm").reset_index()


@pytest.mark.parametrize(
    ("form", "first"), [("{}_{}", 2010), ("{}{}", 2010), ("{}.{}", 1), ("{}{}", 1), ("{} t{}", 0)]
)
def test_a_column_for_each_period(save, form, first):
    table = spread(WIDE, form, first)
    assert (ENTRY.read(save(table.to_csv())).counts == COUNTS).all()
    assert (mn.load("entry_exit").read(table.reset_index(drop=True)).counts == COUNTS).all()


def test_such_a_panel_may_be_long_unbalanced_or_faulty():
    long = lengthen(WIDE).pivot(index=["market", "firm"], columns="period")
    assert (ENTRY.read(long).counts == COUNTS).all()
    table = spread(WIDE.iloc[1:])
    assert (ENTRY.read(table).counts == ENTRY.read(WIDE.iloc[1:]).counts).all()
    with pytest.raises(mn.InputError, match="no column of active2 for period 2013"):
        ENTRY.read(table.drop(columns="active2_2013"))
    table.loc[3, "active2_2013"] = 7
    with pytest.raises(mn.InputError, match=r"Row 3 .* 'active2_2013': 7 is not in the choice"):
        ENTRY.read(table)


def test_a_horizon_keeps_its_periods():
    layout, space = mn.Columns(action="Y"), ChoiceSpace({"period": range(1, 8)}, 1, 2, ["use"])
    table = pd.DataFrame({"Y2": [0, 1], "Y4": [1, 1], "Y6": [0, 0], "use": [0.5, 0.7]})
    frame = read_panel(table, layout, space).frame
    assert frame.to_numpy()[:3, 1:].tolist() == [[2, 0.5, 0], [4, 0.5, 1], [6, 0.5, 0]]
    with pytest.raises(mn.InputError, match=r"Row 2 .* 8 is outside the horizon"):
        read_panel(frame.replace({"period": {4: 8}}), layout, space)


@pytest.mark.parametrize("layout", [lambda table: table, lengthen, spread])
def test_covariates_in_every_layout(layout):
    space = ChoiceSpace(ENTRY.space.states, 2, 2, ["income"])
    table = WIDE.assign(income=WIDE["market"] / 7)
    frame = read_panel(layout(table), ENTRY.columns, space).frame
    assert (frame["income"] == table["income"]).all()
    for value, message in [(1, "constant within a market.* its mean"), (np.nan, "missing")]:
        table.loc[14, "income"] = value
        with pytest.raises(mn.InputError, match=rf"Row \d+ .* 'income(_2012)?': .*{message}"):
            read_panel(layout(table), ENTRY.columns, space)


def test_a_long_panel_with_a_state_for_each_firm():
    problem = mn.load("capital_investment", firms=2, levels=3)
    sample = problem.simulate(20, 3, seed=0)
    long = pd.wide_to_long(sample.to_frame(), ["capital", "invest"], ["market", "period"], "firm")
    assert (problem.read(long).counts == sample.counts).all()
    renamed = sample.to_frame().rename(columns=lambda name: name.replace("capital", "k"))
    assert (problem.read(renamed, {"capital": "k"}).counts == sample.counts).all()


def test_rows_for_active_firms_only():
    active = lengthen(WIDE).query("active == 1")
    for drop in (False, True):
        with pytest.raises(mn.InputError, match=r"Only active .* --absent-as-inactive(?!.*drop)"):
            ENTRY.read(active, drop_missing=drop)
    assert "biases the estimate" in ENTRY.read(active, absent_as_inactive=True).panel.warnings[0]
    empty = WIDE.query("active1 + active2 == 0")[["market", "period", "size"]]
    sample = ENTRY.read(pd.concat([active.drop(columns="active"), empty]), absent_as_inactive=True)
    assert (sample.counts == COUNTS).all()
    assert not sample.panel.warnings


@pytest.mark.parametrize("mark", [",", " ", ";"])
def test_a_file_with_no_header(save, mark):
    path = save(WIDE.to_csv(index=False, header=False, sep=mark))
    with pytest.raises(mn.InputError, match=r"has no header.* --column size=NUMBER"):
        ENTRY.read(path)
    sample = ENTRY.read(path, {"market": 1, "period": "2", "size": 3, "active": "4,5"})
    assert (sample.counts == COUNTS).all()


def test_a_first_row_that_is_mostly_text_is_not_lost(save):
    table = WIDE.assign(market=WIDE["market"].map("m{}".format), note="-", name="a b")
    table[["active1", "active2"]] = table[["active1", "active2"]] == 1
    path = save(table.to_csv(index=False, header=False))
    sample = ENTRY.read(path, {"market": 1, "period": 2, "size": 3, "active": [4, 5]})
    assert (sample.counts == COUNTS).all()


def test_row_names_that_the_header_lacks(save):
    assert (ENTRY.read(save(WIDE.to_csv(sep=" ", index_label=False))).counts == COUNTS).all()


def test_firms_may_be_the_units():
    table = WIDE.drop(columns="active2").rename(columns={"market": "firm", "active1": "active"})
    assert mn.load("entry_exit").read(table, {"market": "firm"}).markets == 40


@pytest.mark.parametrize("code", [-99, -9, -1, 9999, 98])
def test_a_code_for_missing_is_named(code):
    table = WIDE.assign(size=WIDE["size"].mask(WIDE.index == 5, code))
    assert f"--missing={code} " in ENTRY.read(table).panel.warnings[0]
    sample = ENTRY.read(table, missing=[code], drop_missing=True)
    assert (sample.counts == ENTRY.read(WIDE.drop(index=5)).counts).all()
    assert "size takes 5 values: 1, 2, 3, 4, 5." in repr(sample)


@pytest.mark.parametrize("sizes", [(-2, -1, 0, 1, 2), (1, 3, 5, 7, 9), (95, 96, 97, 98, 99)])
def test_ordinary_values_are_no_codes(sizes):
    assert not ENTRY.read(WIDE.assign(size=np.take(sizes, WIDE["size"] - 1))).panel.warnings


def test_stata_says_what_is_missing(tmp_path, save):
    table = WIDE.assign(size=WIDE["size"].mask(WIDE.index == 5, 6))
    table.to_stata(tmp_path / "a.dta", value_labels={"size": {6: "Don't know"}})
    with pytest.raises(mn.InputError, match="the code 6 has the label"):
        ENTRY.read(tmp_path / "a.dta")
    for path in (tmp_path / "a.dta", save(table.replace({"size": {6: ".a"}}).to_csv())):
        assert ENTRY.read(path, drop_missing=True).observations == COUNTS[0].sum() - 2


def test_a_column_that_nearly_matches_a_role_is_named():
    table = ENTRY.simulate(40, 3, seed=0).to_frame()
    with pytest.raises(mn.InputError, match="no period column, and 'Year', which looks like one"):
        ENTRY.read(table.rename(columns={"period": "Year"}))
    for header in ("active3.x", "Active_3_y", "activ3"):
        assert repr(header) in ENTRY.read(table.assign(**{header: 0})).panel.warnings[0]
    assert not ENTRY.read(table.assign(year=1, size_old=1, active1_old=0)).panel.warnings


def test_gaps_are_counted():
    table = ENTRY.simulate(40, 3, seed=0).to_frame().drop(index=[1, 4])
    assert "Gaps in the periods cost 2 of 78 transitions." in ENTRY.read(table).panel.notes


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        ("2010:3 2010:4 2011:1 2011:2", "1 quarter"),
        ("201003 201004 201101 201102", "1 quarter"),
        ("2010.3 2010.4 2011.1 2011.2", "1 quarter"),
        ("20101 20102 20111 20112", "1 half-year"),
        ("2010H2 2011H1", "1 half-year"),
        ("2010:11 2010:12 2011:1", "1 month"),
        ("2010w51 2010w52 2011w1", "1 week"),
        ("2015-W52 2015-W53 2016-W01", "1 week"),
        ("201051 201052 201101", "1 week"),
        ("2012-12-16 2012-12-23 2013-01-01 2013-01-08", "7 days"),
        (" ".join(pd.bdate_range("2010-01-01", periods=15).astype(str)), "1 working day"),
    ],
)
def test_periods_are_worked_out_from_their_gaps(cells, step):
    periods, found = to_periods(Column(pd.Series(cells.split()), str))
    assert (np.diff(periods) == 1).all()
    assert found == step


def test_bins_can_keep_their_units_or_meet_the_grid():
    table = WIDE.assign(size=WIDE["size"] + np.resize([-0.3, 0.1, 0.2], len(WIDE)))
    assert (ENTRY.read(table, bins={"size": "nearest"}).counts == COUNTS).all()
    sample = ENTRY.read(table, bins={"size": [1.5, 2.5, 3.5, 4.5]}, bin_means=True)
    means = table["size"].groupby(WIDE["size"]).mean().to_numpy()
    assert sample.space.states["size"] == pytest.approx(means)
