import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from mpec_npl.storage import replacing
from mpec_npl.tables import Number, Table, escape_latex, significant

GREEK = "".join(c for c in map(chr, range(0x391, 0x3CA)) if c.isalpha()) + "ϑϕϖϱϵµ"


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.10432,), "0.10432"),
        ((-1.0432e-7,), "-1.0432e-07"),
        ((0.0,), "0.00000"),
        ((-1e-9, 0.02), "0.00000"),
        ((8.1e-9, 1e-7, 3, "({})"), "(8.10e-09)"),
        ((0.024, 0, 3, "({})"), "(0.024)"),
        ((2e12, 0, 3, "({})"), "(2.000e+12)"),
    ],
)
def test_a_coefficient_keeps_its_digits_in_any_unit(arguments, text):
    assert str(significant(*arguments)) == text


def test_a_legacy_console_keeps_the_columns(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    print(Table(["", "Ψ"], [["θ₁", Number(1)], ["é ≤ 市", Number(-2)]], notes=["I − Ψ_P"]))
    console.seek(0)
    *lines, note = console.read().splitlines()
    assert [line.split("  ")[0] for line in lines[2:4]] == ["theta1", r"é <= \u5e02"]
    assert len(set(map(len, lines))) == 1
    assert note == "I - Psi_P"


def test_latex_has_symbols_powers_and_stars():
    assert escape_latex("θ₁ P̂ é $x$") == r"$\theta$$_{1}$ $\hat{P}$ é \$x\$"
    assert (
        escape_latex(Number(-1e-7, "{:.1e}**"))
        == r"$-$1.0$\times$10\textsuperscript{$-$7}\textsuperscript{{*}{*}}"
    )
    assert escape_latex(GREEK).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_greek_letter_compiles(tmp_path):
    rows = [[c, Number(-1e-7, "{:.1e}*")] for c in [*GREEK, "θ̂² ≈ ∞ … √x′ ≠ ∂ \\input{a} 5% é"]]
    table = Table(["ρ", "#"], rows, "Ψ & Λ", ["α_1 ≤ β"]).to_latex()
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    (tmp_path / "t.tex").write_text(page % table, encoding="utf-8")
    run = subprocess.run(["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-500:]


def test_text_in_a_csv_file_is_no_formula():
    table = Table(["", "=a"], [["-b, c", Number(-1)]])
    assert table.to_csv() == ",'=a\n\"'-b, c\",-1.0000"


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="there is no second disk")
def test_a_file_is_written_through_a_link_to_another_disk(tmp_path):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as disk:
        (link := tmp_path / "link.csv").symlink_to(Path(disk) / "real.dat")
        with replacing(link) as draft:
            assert draft.suffix == ".csv"
            draft.write_text("new")
        assert link.is_symlink()
        assert [path.read_text() for path in Path(disk).iterdir()] == ["new"]
