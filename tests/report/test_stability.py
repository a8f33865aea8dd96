import dataclasses

import pytest

import mpec_npl as mn
from mpec_npl.diagnostics.diagnosis import diagnose
from mpec_npl.report.stability import plot_diagnosis


@pytest.fixture(scope="module")
def found():
    return diagnose(mn.load("duopoly_entry"), grid={"competition": [-2.6, -2.4]})


def test_the_figure_holds_the_eigenvalues_and_the_grid(found, tmp_path):
    circle, grid = plot_diagnosis(found, tmp_path / "figure.png").axes
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert list(circle.lines[-2].get_xdata()) == list(found.eigenvalues["psi"].real)
    assert list(grid.lines[0].get_ydata()) == found.grid["rho_psi"]


def test_a_name_is_not_read_as_mathematics(found, tmp_path):
    odd = dataclasses.replace(found, formulation=r"$\nonsense$<b>", grid=None)
    assert len(plot_diagnosis(odd, tmp_path / "figure.svg").axes) == 1
    assert "<b>" not in (tmp_path / "figure.svg").read_text()


def test_an_unknown_kind_of_file_is_refused(found, tmp_path):
    with pytest.raises(mn.InputError, match="suffix"):
        plot_diagnosis(found, tmp_path / "figure.doc")
