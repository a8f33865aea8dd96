import base64
import math
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.report.curves import profile_ratios, tradeoff_points
from mpec_npl.report.document import Document, Section
from mpec_npl.report.study import Report
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution.runner import run
from mpec_npl.study.statistics.summary import summarise
from mpec_npl.study.store.reader import read_fits
from mpec_npl.tables import Table
from tests.report.stores import fit, write_store

NAMES = ["<script>", "a_b%", "=1+1", "_$x^$", "../θ\\{中"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def words(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).findall(".//{*}text")]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Hostile names everywhere, wild estimates, and fits without any."""
    random = np.random.default_rng(0)

    def rows():
        made = [
            fit(*x, se=[1, 1], trace=[2 * x, x], radius=1 + x[0] / 9, message="=cmd")
            for x in random.normal(size=(12, 2))
        ]
        wild = fit(1e300, -1e300, status="diverged", trace=[[1, 1], [1e300, math.inf]])
        return [*made, wild, fit(status="error", message="<script>\x1b[2J")]

    cells = {cell: {label: rows() for label in NAMES} for cell in ("=1+1", "<script>$")}
    cells["=1+1"][NAMES[0]] = cells["=1+1"][NAMES[0]][:12]
    folder = tmp_path_factory.mktemp("awkward")
    kinds = {NAMES[0]: "mle", NAMES[1]: "npl"}
    write_store(folder, cells, {"=1+1": 0.0, "<script>$_%$": 0.0}, kinds, name="</title><script>")
    assert Report(folder).write() == folder / "report.html"
    return folder


def test_the_page_is_self_contained_and_names_stay_text(awkward):
    page = Page(awkward / "report.html")
    assert not page.tags & {"script", "link", "iframe", "object"}
    assert set(NAMES) | {"</title><script>"} <= set(page.texts)
    assert len(page.links) == 7
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert words(base64.b64decode(content))


@pytest.mark.parametrize("name", ["tradeoff", "profiles", "iterations", "paths", "estimates-2"])
def test_figures_show_every_name_as_typed(awkward, name):
    assert set(NAMES) <= set(words((awkward / "figures" / f"{name}.svg").read_bytes()))
    assert (awkward / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_no_name_reaches_a_file_name(awkward):
    assert all(re.fullmatch(r"[a-z]+(-\d)?(\.[a-z]+)?", path.name) for path in awkward.rglob("*"))


@pytest.mark.parametrize("name", ["fits", "summary", "paired", "iterations"])
def test_sheets_hold_no_formula(awkward, name):
    sheet = pd.read_csv(awkward / f"{name}.csv")
    texts = [text for text in [*sheet.columns, *sheet.to_numpy().flat] if isinstance(text, str)]
    assert "'=1+1" in texts
    assert all(text[0] not in "=+-@" and text.isprintable() for text in texts)


@pytest.mark.parametrize("name", ["fits", "summary", "paired", "iterations"])
def test_the_manual_defines_every_column(awkward, name):
    manual = (Path(__file__).parents[2] / "docs" / "reports.md").read_text(encoding="utf-8")
    for column in pd.read_csv(awkward / f"{name}.csv").columns:
        stem = re.sub(r"^(converged|stable)_(?!and|mcse)|_mcse$", "", column)
        assert re.sub(r"\..*", ".NAME", stem) in manual.split("`")[1::2]


def test_latex_is_escaped_and_whole(awkward):
    text = (awkward / "report.tex").read_text(encoding="utf-8")
    assert r"a\_b\%" in text
    bare = re.sub(r"\\.", "", text.replace(r">{\raggedright", "{"))  # less a column's own markup
    assert not set(bare) & set("%_^<>#")
    assert bare.count("{") == bare.count("}")
    assert sorted(re.findall(r"\\begin{(\w+)}", text)) == sorted(re.findall(r"\\end{(\w+)}", text))
    figures = re.findall(r"{(figures/.*?)}", text)
    assert len(figures) == 7
    assert all((awkward / figure).is_file() for figure in figures)


def test_markdown_is_escaped(awkward):
    text = (awkward / "report.md").read_text(encoding="utf-8")
    assert "<" not in text
    assert "&lt;script&gt;" in text
    assert all((awkward / path).is_file() for path in re.findall(r"\]\((figures/.*?)\)", text))


def test_long_and_wide_latex_tables_fit_a_page():
    table = Table(["name", "text"], [[f"row{k}", "word " * 40] for k in range(100)], labels=2)
    text = Document("", [], [], [Section("", [table])]).to_latex()
    assert text.count(r"\begin{tabular}{l>{\raggedright") > 2
    assert re.findall(r"row(\d+)", text) == [str(k) for k in range(100)]


@pytest.mark.parametrize(
    "rows",
    [
        [],
        [fit(status="error", seconds=None)],
        [fit(0.0, seconds=0.0)],
        [fit(1.0, trace=[[1]] * 3)] * 2,
    ],
    ids=["nothing", "no estimate", "exact and instant", "constant"],
)
def test_a_bare_store_has_a_report(tmp_path, rows):
    write_store(tmp_path, {"c": {"m": rows, "n": rows}}, planned=9)
    (tmp_path / "figures").mkdir()
    stale, own = tmp_path / "figures" / "estimates-7.pdf", tmp_path / "figures" / "mine.pdf"
    stale.touch()
    own.touch()
    text = "".join(Page(Report(tmp_path).write()).texts)
    assert f"Only {2 * len(rows)} of 18 fits are stored" in text
    assert not re.search(r"\bnan\b", text)
    assert len(pd.read_csv(tmp_path / "fits.csv")) == 2 * len(rows)
    assert (stale.exists(), own.exists()) == (False, True)


def test_a_folder_without_a_study_is_refused(tmp_path):
    with pytest.raises(mn.InputError, match="holds no study"):
        Report(tmp_path)


def test_figures_compare_on_shared_samples(tmp_path):
    methods = {
        "many": [fit(1.0, seconds=2), fit(1.0, seconds=2), *[fit(7.0)] * 2],
        "few": [fit(2.0, seconds=6), fit(2.0, seconds=1, status="cycling")],
    }
    summary = summarise(read_fits(write_store(tmp_path, {"c": methods})))
    ratios = {label: values.tolist() for label, values in profile_ratios(summary).items()}
    assert ratios == {"many": [1, 1], "few": [3, math.inf]}
    assert [rmse.value for _, rmse in tradeoff_points(summary.cells[0]).values()] == [5, 10]


def test_findings_and_tables_need_no_matplotlib(tmp_path):
    write_store(tmp_path, {"c": {"m": [fit(1.0), fit(2.0)]}})
    code = "import sys, mpec_npl; print(mpec_npl.Report(sys.argv[1]), 'matplotlib' in sys.modules)"
    command, root = [sys.executable, "-c", code, tmp_path], Path(mn.__file__).parents[1]
    printed = subprocess.check_output(command, cwd=root)
    assert printed.rstrip().endswith(b"Every fit converged. False")


def test_a_real_study_agrees_with_its_own_fits(tmp_path):
    methods = [{"method": "npl:max_iterations=20", "label": "npl"}, "spectral", "mle"]
    study = Study(
        formulation="three_firm_entry", set={"rn": 4}, markets=2000, replications=4, methods=methods
    )
    report = Report(run(study, tmp_path, workers=1))
    report.write()
    assert "npl failed on every sample" in " ".join(report.findings())

    fits = pd.read_csv(tmp_path / "fits.csv").set_index(["method", "replication"])
    problem = mn.load("three_firm_entry", rn=4)
    again = mn.estimate(problem, study.sample(0, 3), "mle").to_dict()
    row = fits.loc["mle", 3]
    assert row["status"] == again["status"]
    for name in ("loglik", "pseudo_loglik", "iterations"):
        assert row[name] == pytest.approx(again[name])
    assert (row["theta.rn"], row["se.rn"]) == pytest.approx(
        (again["theta"]["rn"], again["se"]["rn"])
    )

    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["method", "parameter"])
    steps = pd.read_csv(tmp_path / "iterations.csv").groupby(["method", "parameter"]).last()
    for method in ("npl", "spectral", "mle"):
        errors, line = fits.loc[method, "theta.rn"] - 4, summary.loc[method, "rn"]
        gap = (fits.loc["mle", "loglik"] - fits.loc[method, "loglik"]).mean()
        rmse = (errors**2).mean() ** 0.5
        assert list(line[["bias", "sd", "rmse", "loglik_gap"]]) == pytest.approx(
            [errors.mean(), errors.std(), rmse, gap], rel=1e-5
        )
        assert line["bias_mcse"] == pytest.approx(errors.sem(), rel=5e-3)
        assert steps.loc[(method, "rn"), "rmse"] == pytest.approx(rmse, rel=1e-5)
    assert list(summary.xs("rn", level=1)["reaches_mle"]) == [0, 0, 1]
