"""A diagnosis as a figure: eigenvalues on the unit circle, and the radii along a grid."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.diagnostics.diagnosis import Diagnosis
from mpec_npl.errors import unknown
from mpec_npl.storage import replacing
from mpec_npl.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg")
_PSI, _NPL = "#0072B2", "#D55E00"


def plot_diagnosis(diagnosis: Diagnosis, path: str | Path | None = None) -> "Figure":
    """The eigenvalues on the unit circle, beside the spectral radii if there is a grid.

    Args:
        diagnosis: From `diagnose`.
        path: A PNG, PDF or SVG file to write.

    Returns:
        The Matplotlib figure.

    Example:
        >>> import mpec_npl as mn
        >>> len(mn.plot_diagnosis(mn.diagnose(mn.load("static_entry"))).axes)
        1
    """
    from mpec_npl.report.canvas import Plot  # imports Matplotlib, which is slow

    if path is not None:
        check_plot_path(path)
    panels = [_draw_eigenvalues, _draw_radii] if diagnosis.grid else [_draw_eigenvalues]
    figure = Plot(figsize=(5.5 * len(panels), 5.5), layout="constrained")
    for k, draw in enumerate(panels):
        axes = figure.add_subplot(1, len(panels), k + 1)
        draw(axes, diagnosis)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
    figure.suptitle(printable(diagnosis.formulation), parse_math=False)
    if path is not None:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)
    return figure


def check_plot_path(path: str | Path) -> None:
    """Refuse a kind of file that cannot be drawn."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise unknown("suffix of a figure", suffix, _FORMATS)


def save_figure(figure: "Figure", path: str | Path | None) -> None:
    """Write a figure, if a path is given."""
    if path is not None:
        check_plot_path(path)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=200)


def _draw_eigenvalues(axes: "Axes", diagnosis: Diagnosis) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    axes.plot(np.cos(angles), np.sin(angles), color="0.3", linewidth=1)
    axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    axes.axvline(0, color="0.85", linewidth=0.8, zorder=0)
    psi, npl = diagnosis.eigenvalues["psi"], diagnosis.eigenvalues["npl"]
    label = f"Ψ, radius {diagnosis.rho_psi:.3f}"
    axes.plot(psi.real, psi.imag, "o", color=_PSI, fillstyle="none", label=label)
    label = f"NPL mapping, radius {diagnosis.rho_npl:.3f}"
    axes.plot(npl.real, npl.imag, ".", color=_NPL, markersize=4, label=label)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="real part", ylabel="imaginary part", title="Eigenvalues and the unit circle")


def _draw_radii(axes: "Axes", diagnosis: Diagnosis) -> None:
    assert diagnosis.grid
    for key, label, colour, style in [
        ("rho_psi", "Ψ", _PSI, "o-"),
        ("rho_lambda", "Λ", _PSI, "o--"),
        ("rho_npl", "NPL mapping", _NPL, ".-"),
        ("rho_npl_lambda", "NPL-Λ mapping", _NPL, ".--"),
    ]:
        axes.plot(diagnosis.grid["values"], diagnosis.grid[key], style, color=colour, label=label)
    axes.axhline(1, color="0.3", linewidth=1)
    axes.set_xlabel(printable(diagnosis.grid["parameter"]), parse_math=False)
    axes.set(ylabel="spectral radius", ylim=(0, None), title="Stable below one")
