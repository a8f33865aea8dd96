"""Figures of an estimate's fit and of its forecasts."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpec_npl.counterfactuals.changes import describe_change
from mpec_npl.counterfactuals.forecast import Forecast
from mpec_npl.diagnostics.fit import GoodnessOfFit
from mpec_npl.errors import InputError, unknown
from mpec_npl.report.stability import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODEL, _CHANGED = "#0072B2", "#D55E00"


def plot_fit(
    fit: GoodnessOfFit,
    path: str | Path | None = None,
    *,
    outcomes: Sequence[str] | None = None,
    by: Sequence[str] | None = None,
) -> "Figure":
    """Observed against predicted outcomes: a row of panels for each variable.

    Args:
        fit: What `goodness_of_fit` gave.
        path: A PNG, PDF or SVG file to write.
        outcomes: The outcomes to draw. The default is `fit.headline`.
        by: The variables to group by. The default is all of `fit.by`, up to eight.

    Returns:
        The Matplotlib figure. A band is where the model puts the observed mean 95% of the time.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> fit = mn.goodness_of_fit(problem, problem.simulate(500, seed=0))
        >>> len(mn.plot_fit(fit, by=["size"]).axes)
        3
    """
    from mpec_npl.report import canvas

    names = _chosen("outcome", outcomes, fit.headline, fit.outcomes)
    if not fit.by:
        raise InputError("There is nothing to plot: no state, covariate or period varies.")
    variables = _chosen("variable", by, list(fit.by)[:8], fit.by)
    cells = [(variable, name) for variable in variables for name in names]
    with canvas.styled():
        figure, axes = canvas.panels([name for _, name in cells], 1.8, len(names))
        for panel, (variable, name) in zip(axes, cells, strict=True):
            x, entry = fit.by[variable]["values"], fit.by[variable]["outcomes"][name]
            predicted, margin = np.array(entry["predicted"]), 1.96 * np.array(entry["sd"])
            lower = np.maximum(predicted - margin, 0)
            panel.plot(x, entry["observed"], "o", color=canvas.INK, markersize=3, zorder=3)
            panel.plot(x, predicted, color=_MODEL)
            panel.fill_between(x, lower, predicted + margin, color=_MODEL, alpha=0.18, lw=0)
            panel.set_xlabel(canvas.short(variable))
            panel.locator_params(axis="x", nbins=5, integer=bool(np.all(np.mod(x, 1) == 0)))
        handles = [*axes[0].lines, *axes[0].collections]
        figure.legend(
            handles, ["observed", "predicted", "95% band"], loc="outside upper center", ncols=3
        )
        save_figure(figure, path)
    return figure


def plot_forecast(
    forecast: Forecast, path: str | Path | None = None, *, outcomes: Sequence[str] | None = None
) -> "Figure":
    """The paths of outcomes with their intervals, before and after any change.

    Args:
        forecast: What `forecast` gave.
        path: A PNG, PDF or SVG file to write.
        outcomes: The outcomes to draw. The default is `forecast.headline`.

    Returns:
        The Matplotlib figure.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> found = mn.forecast(problem, problem.simulate(500, seed=0), periods=5)
        >>> len(mn.plot_forecast(found, outcomes=["entries"]).axes)
        1
    """
    from mpec_npl.report import canvas

    names = _chosen("outcome", outcomes, forecast.headline, forecast.outcomes)
    lines = {"before": ("no change" if forecast.changes else "forecast", _MODEL, "o-")}
    if forecast.changes:
        change = canvas.short(describe_change(forecast.baseline, forecast.changes), 60)
        lines["after"] = (change, _CHANGED, "s--")
    x = np.arange(1, forecast.periods + 1)
    with canvas.styled():
        figure, axes = canvas.panels(names, 2.2)
        for panel, name in zip(axes, names, strict=True):
            for key, (_, colour, style) in lines.items():
                entry = forecast.outcomes[name]
                panel.plot(x, entry[key], style, color=colour, markersize=2.5 * (len(x) <= 25))
                ends = np.transpose(entry[f"{key}_interval"])
                panel.fill_between(x, ends[0], ends[1], color=colour, alpha=0.18, lw=0)
            panel.set_xlabel("periods ahead")
            panel.locator_params(axis="x", nbins=5, integer=True)
        labels = [*(label for label, _, _ in lines.values()), f"{100 * forecast.level:g}% interval"]
        figure.legend(
            [*axes[0].lines, axes[0].collections[0]], labels, loc="outside upper center", ncols=3
        )
        save_figure(figure, path)
    return figure


def _chosen(
    kind: str, names: Sequence[str] | None, default: list[str], known: Collection[str]
) -> list[str]:
    chosen = [names] if isinstance(names, str) else list(names or default)
    for name in chosen:
        if name not in known:
            raise unknown(kind, name, known)
    return chosen
