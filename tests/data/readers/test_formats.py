import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import mpec_npl as mn
from mpec_npl.data.export import write_sample
from mpec_npl.data.readers.ccps import read_ccps
from mpec_npl.data.readers.sources import read_covariates

ENTRY = mn.load("entry_exit", firms=2)
SAMPLE = ENTRY.simulate(30, 3, seed=0)
TABLE = SAMPLE.to_frame()
NEEDS = {".xlsx": "openpyxl", ".parquet": "pyarrow", ".rds": "rdata"}


def assert_clean(path, columns=None):
    assert (ENTRY.read(path, columns).counts == SAMPLE.counts).all()


@pytest.mark.parametrize(
    "suffix", [".csv", ".tsv.gz", ".csv.bz2", ".csv.xz", ".zip", ".dta", ".mat", *NEEDS]
)
def test_what_is_written_is_read_back(tmp_path, suffix):
    pytest.importorskip(NEEDS.get(suffix, "pandas"))
    game = mn.Game(
        players=2,
        states={"=x": [0.1, 1 / 3], "k": [1, 2], "K": [3, 4], "in": [0, 1]},
        features=lambda i, x, a: {"b": a[i] * x["=x"]},
    )
    problem = mn.Problem(game, [mn.Parameter("b", 1)], columns=mn.Columns(action="@go"))
    sample = problem.simulate(50, seed=0)
    write_sample(sample, tmp_path / f"a{suffix}")
    assert (problem.read(tmp_path / f"a{suffix}").counts == sample.counts).all()


def test_archives(tmp_path):
    TABLE.to_stata(tmp_path / "a.dta.gz")
    assert_clean(tmp_path / "a.dta.gz")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(TABLE.to_csv().encode())[:-30])
    with pytest.raises(mn.InputError, match="Cannot unpack"):
        ENTRY.read(tmp_path / "cut.gz")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/a.csv", TABLE.to_csv())
        archive.writestr("__MACOSX/._a.csv", "")
    assert_clean(tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", "")
    with pytest.raises(mn.InputError, match="holds 2 files"):
        ENTRY.read(tmp_path / "a.zip")


def test_matlab_files(tmp_path):
    path, columns = tmp_path / "a.mat", {name: own.to_numpy() for name, own in TABLE.items()}
    matrices = {stem: TABLE.filter(like=stem).to_numpy() for stem in ("active", "lagged")}
    keys = {name: columns[name] for name in ("market", "period", "size")}
    for content in ({"data": columns, "beta": 0.9}, keys | matrices | {"F": np.eye(5)}):
        savemat(path, content)
        assert_clean(path)
    savemat(path, {"X": TABLE.to_numpy()})
    with pytest.raises(mn.InputError, match="has no header"):
        ENTRY.read(path)
    assert_clean(path, {"market": 1, "period": 2, "size": 3, "active": [4, 5], "lagged": [6, 7]})
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(mn.InputError, match="'-v7'"):
        ENTRY.read(path)


def test_matrices_in_a_matlab_file(tmp_path):
    ccp, moves = ENTRY.equilibrium(), [[0.9, 0.1], [0.3, 0.7]]
    savemat(tmp_path / "a.mat", {"P": ccp[:, 1].T, "F": moves, "G": np.eye(3), "beta": 0.9})
    assert read_ccps(tmp_path / "a.mat", ENTRY.space) == pytest.approx(ccp)
    assert mn.read_transition(f"{tmp_path}/a.mat:F")[1].tolist() == moves
    with pytest.raises(mn.InputError, match=r"2 of the matrices .* G \(3 by 3\)"):
        mn.read_transition(tmp_path / "a.mat")


def test_an_r_workspace(tmp_path):
    rdata = pytest.importorskip("rdata")
    rdata.write_rda(tmp_path / "a.RData", {"beta": 0.9, "panel": TABLE.astype(float)})
    assert_clean(tmp_path / "a.RData")


def test_an_open_document(tmp_path):
    pytest.importorskip("python_calamine")
    pytest.importorskip("odf")
    TABLE.to_excel(tmp_path / "a.ods", index=False, startrow=2)
    assert_clean(tmp_path / "a.ods")


def test_a_visible_sheet_goes_before_a_hidden_one(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        TABLE.assign(firm=0).head(9).to_excel(book, sheet_name="old")
        TABLE.to_excel(book, sheet_name="new")
        book.book["old"].sheet_state = "hidden"
    assert_clean(tmp_path / "a.xlsx")


def test_ccps_follow_the_numbers_in_their_headers(tmp_path):
    ccp = ENTRY.equilibrium()
    firms = {f"firm{i + 1}": own for i, own in reversed(list(enumerate(ccp[:, 1])))}
    for states in {}, ENTRY.space.columns:
        pd.DataFrame({**firms, **states}).to_csv(tmp_path / "p.csv", index=False)
        assert read_ccps(tmp_path / "p.csv", ENTRY.space) == pytest.approx(ccp)


def test_a_file_with_no_header_is_split_at_its_commas_before_its_spaces(tmp_path):
    (tmp_path / "a.csv").write_text("New Town, 1, 3, 1, 0\nNew Town, 2, 3, 1, 1\n")
    columns = {"market": 1, "period": 2, "size": 3, "active": [4, 5]}
    row = mn.load("entry_exit", firms=2).read(tmp_path / "a.csv", columns).to_frame().iloc[0]
    assert row[["size", "lagged2", "active2"]].tolist() == [3, 0, 1]


@pytest.mark.parametrize(("row", "cause"), [("c,n/a", "missing"), ("Total,3.5", "a total")])
def test_a_table_of_covariates_has_no_gaps_and_no_total(tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(f"market,income\na,1.5\nb,2\n{row}\n")
    with pytest.raises(mn.InputError, match=f"Row 4 .*{cause}"):
        read_covariates(tmp_path / "a.csv", ["income"])
