"""The figure of a profile likelihood."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.errors import InputError
from mpec_npl.estimation.profile import Profile
from mpec_npl.inference.tests import critical_value
from mpec_npl.report.stability import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_profile(profile: Profile, path: str | Path | None = None) -> "Figure":
    """The log-likelihood against one parameter, with the interval that it implies.

    Args:
        profile: What `profile` gave.
        path: A PNG, PDF or SVG file to write.

    Returns:
        The Matplotlib figure. The values whose likelihood lies above the dashed line are those
        that the data do not reject.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> found = mn.profile(problem, problem.simulate(500, seed=1), "rn", [0.5, 1, 1.5])
        >>> mn.plot_profile(found).axes[0].get_xlabel()
        'rn'
    """
    from mpec_npl.report import canvas

    if not profile.success:
        raise InputError(f"There is no profile to draw: {' '.join(profile.mle.remarks())}")
    name, colour = profile.parameter, canvas.looks(["profile"])["profile"].color
    cut = profile.maximum - critical_value(profile.level) ** 2 / 2
    ends = np.where(
        np.isnan(profile.interval), [*profile.values[:1], *profile.values[-1:]], profile.interval
    )
    with canvas.styled():
        figure, (panel,) = canvas.panels([""])
        panel.plot(
            profile.values, profile.loglik, "o-", color=colour, markersize=3, label="profile"
        )
        panel.plot(profile.mle.theta[name], profile.mle.loglik, "D", color=canvas.INK, label="MLE")
        panel.axhline(cut, color=canvas.INK, linestyle="--", linewidth=0.7)
        label = f"{100 * profile.level:g}% interval"
        panel.axvspan(ends[0], ends[1], color=colour, alpha=0.12, lw=0, label=label)
        panel.set(xlabel=canvas.short(name), ylabel="log-likelihood")
        figure.legend(loc="outside upper center", ncols=3)
        save_figure(figure, path)
    return figure
