"""Figures that set methods against each other: time and accuracy, profiles, iteration paths."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mpec_npl.arrays import Array
from mpec_npl.report.canvas import INK, Look, legend, logarithmic, panels, short, ticks
from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.moments import Statistic
from mpec_npl.study.statistics.outcomes import REACH, distance
from mpec_npl.study.statistics.ranking import COMPARABLE
from mpec_npl.study.statistics.summary import CellSummary, Summary

# An RMSE axis ends at this multiple of the best, so that a diverged method squeezes no other.
_RANGE = 100


def tradeoff(summary: Summary, looks: dict[str, Look]) -> Figure | None:
    """Median time against total RMSE, with a panel for each cell."""
    points = {cell.number: tradeoff_points(cell) for cell in summary.cells}
    cells = [cell for cell in summary.cells if points[cell.number]]
    if not cells:
        return None
    figure, axes = _cell_panels(summary, cells)
    times = [x for methods in points.values() for x, _ in methods.values()]
    for panel, cell in zip(axes, cells, strict=True):
        low, high = _rmse_range(rmse.value for _, rmse in points[cell.number].values())
        logarithmic(panel.xaxis, min(times) / 1.6, max(times) * 1.6)
        logarithmic(panel.yaxis, low, high)
        for label, (x, (y, error)) in points[cell.number].items():
            look, reliable = looks[label], cell.methods[label].outcomes.reliable
            if y <= high and math.isfinite(error):
                spread = math.exp(moments.Z95 * error / y)
                panel.plot([x, x], [y / spread, y * spread], color=look.color, linewidth=0.7)
            panel.plot(
                x, min(y, high), marker=look.marker if y <= high else "^", color=look.color,
                markerfacecolor=look.color if reliable else "white",
                markersize=7 if len(cells) == 1 else 4.5, clip_on=False, zorder=3,
            )  # fmt: skip
    _name_axes(figure, "median seconds a fit", "total RMSE")
    legend(figure, _among(looks, (k for methods in points.values() for k in methods)), lines=False)
    return figure


def tradeoff_points(cell: CellSummary) -> dict[str, tuple[float, Statistic]]:
    """Each method's median time and total RMSE, where a log scale can show them.

    The RMSE of far fewer samples would differ from the leader's by the luck of those samples. It is
    replaced by the leader's, times the ratio on the samples that the two share.
    """
    points = {}
    for label, one in cell.methods.items():
        seconds, rmse = one.performance.median_seconds.value, one.performance.total_rmse
        versus = cell.ranking.pairs.get(one.outcomes)
        if versus is not None:
            leader = cell.methods[cell.ranking.accurate[0].label].performance
            if one.performance.fits < COMPARABLE * leader.fits:
                (base, base_error), (ratio, error) = leader.total_rmse, versus.rmse_ratio
                rmse = Statistic(base * ratio, math.hypot(base_error * ratio, base * error))
        if seconds > 0 and 0 < rmse.value < math.inf:
            points[label] = seconds, rmse
    return points


def profile_ratios(summary: Summary) -> dict[str, Array]:
    """Each method's time over the least of a converged fit, on the samples that all methods ran.

    A failed fit's ratio is infinite. The cells are pooled.
    """
    ratios: dict[str, list[Array]] = {}
    for cell in summary.cells:
        common = reduce(np.intersect1d, (one.replications for one in cell.outcomes))
        times = np.array([
            np.where(one.converged & np.isfinite(one["seconds"]), one["seconds"], np.inf)[
                np.isin(one.replications, common)
            ]
            for one in cell.outcomes
        ]).clip(1e-9)  # fmt: skip
        best = times.min(axis=0)
        for label, row in zip(cell.methods, times / np.where(best < np.inf, best, 1), strict=True):
            ratios.setdefault(label, []).append(row)
    pooled = {label: np.concatenate(rows) for label, rows in ratios.items()}
    return {label: values for label, values in pooled.items() if len(values)}


def profiles(summary: Summary, looks: dict[str, Look]) -> Figure | None:
    """The share of samples solved within a multiple of the least time, and near the MLE."""
    ratios = profile_ratios(summary)
    if len(ratios) < 2:
        return None
    frame = summary.frame
    methods = frame.groupby("cell")["method"].transform("nunique")
    everyone = frame.groupby(["cell", "replication"])["method"].transform("size") == methods
    sought = frame[everyone & frame["reaches_mle"].notna()]
    gaps = {
        str(label): rows["loglik_gap"].where(rows["converged"]).fillna(np.inf).to_numpy()
        for label, rows in sought.groupby("method", sort=False)
    }
    curves = [(ratios, 1.0, "time, as a multiple of the least")]
    curves += [(gaps, REACH, "log-likelihood gap to the MLE")] if gaps else []
    figure, axes = panels([""] * len(curves), 2.6, sharey=True)
    for panel, (values, low, name) in zip(axes, curves, strict=True):
        pooled = np.concatenate(list(values.values()))
        high = min(1.5 * pooled[pooled < np.inf].max(initial=2 * low), 1e6)
        grid = np.geomspace(low, high, 200)
        logarithmic(panel.xaxis, low, high)
        for label, x in values.items():
            _line(panel, grid, np.searchsorted(np.sort(x), grid, "right") / len(x), label, looks)
        panel.set_xlabel(name)
        panel.grid()
    axes[0].set(ylim=(-0.03, 1.03), ylabel="samples solved within it")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, _among(looks, ratios))
    return figure


def iterations(summary: Summary, looks: dict[str, Look]) -> Figure | None:
    """Total RMSE after each iteration, with a panel for each cell."""
    curves = {}
    for cell in summary.cells:
        steps = {one.label: distance(one.paths(cell.compared)).T for one in cell.outcomes}
        rmses = {k: np.array([moments.rms(x).value for x in v]) for k, v in steps.items()}
        curves[cell.number] = {k: v for k, v in rmses.items() if len(v) and v.min() > 0}
    cells = [cell for cell in summary.cells if curves[cell.number]]
    longest = max((len(y) for lines in curves.values() for y in lines.values()), default=0)
    if longest < 2:
        return None
    figure, axes = _cell_panels(summary, cells)
    for panel, cell in zip(axes, cells, strict=True):
        lines = curves[cell.number]
        low, high = _rmse_range(np.concatenate(list(lines.values())))
        logarithmic(panel.yaxis, low, high)
        _iteration_lines(
            panel, {k: y.clip(max=high / 1.01) for k, y in lines.items()}, longest, looks
        )
    _name_axes(figure, "iteration", "total RMSE")
    legend(figure, _among(looks, (label for lines in curves.values() for label in lines)))
    return figure


def paths(summary: Summary, looks: dict[str, Look]) -> Figure | None:
    """The iterates on each cell's first sample, of the parameter that is furthest off there."""
    traces = {}
    for cell in summary.cells:
        first = min(one.replications[0] for one in cell.outcomes)
        found = {
            o.label: o.columns(o.frame["trace"].iloc[0], cell.compared)
            for o in cell.outcomes
            if first in o.replications
        }
        traces[cell.number] = {k: t for k, t in found.items() if t.size and np.isfinite(t[0]).all()}
    cells = [cell for cell in summary.cells if traces[cell.number]]
    longest = max((len(t) for lines in traces.values() for t in lines.values()), default=0)
    if longest < 2:
        return None
    figure, axes = _cell_panels(summary, cells)
    for panel, cell in zip(axes, cells, strict=True):
        truth = np.array([cell.truth[name] for name in cell.compared])
        lines = {k: t.clip(-1e150, 1e150) for k, t in traces[cell.number].items()}
        reach = np.array([np.nanquantile(np.abs(t - truth), 0.95, 0) for t in lines.values()])
        k = int(reach.max(axis=0).argmax())
        errors = np.concatenate([t[:, k] for t in lines.values()]) - truth[k]
        # The scale is the typical method's, which a wild one does not move.
        near = errors[np.abs(errors) <= 30 * np.quantile(reach[:, k], 0.5, method="lower")]
        low, high = near.min(initial=0), near.max(initial=0)
        margin = max(0.08 * (high - low), 1e-6)
        bounds = truth[k] + low - 100 * margin, truth[k] + high + 100 * margin
        panel.set_ylim(truth[k] + low - margin, truth[k] + high + margin)
        panel.axhline(truth[k], color=INK, linewidth=0.7, linestyle="--")
        _iteration_lines(
            panel, {m: t[:, k].clip(*bounds) for m, t in lines.items()}, longest, looks
        )
        panel.yaxis.set_major_locator(ticks(5))
        panel.set_ylabel(short(cell.compared[k], 20))
    _name_axes(figure, "iteration", "")
    legend(figure, _among(looks, (label for lines in traces.values() for label in lines)))
    return figure


def _cell_panels(summary: Summary, cells: Sequence[CellSummary]) -> tuple[Figure, list[Axes]]:
    figure, axes = panels([cell.cell.label * (len(summary.fits.cells) > 1) for cell in cells])
    for panel in axes:
        panel.grid()
    return figure, axes


def _name_axes(figure: Figure, x: str, y: str) -> None:
    if len(figure.axes) > 1:
        figure.supxlabel(x)
        if y:
            figure.supylabel(y)
    else:
        figure.axes[0].set(xlabel=x, ylabel=y or figure.axes[0].get_ylabel())


def _among(looks: dict[str, Look], labels: Iterable[str]) -> dict[str, Look]:
    drawn = set(labels)
    return {label: look for label, look in looks.items() if label in drawn}


def _rmse_range(values: Iterable[float]) -> tuple[float, float]:
    ordered = sorted(values)
    return ordered[0] / 1.35, 1.35 * max(x for x in ordered if x <= _RANGE * ordered[0])


def _iteration_lines(
    panel: Axes, lines: dict[str, Array], longest: int, looks: dict[str, Look]
) -> None:
    logarithmic(panel.xaxis, 0.9, 1.1 * longest)
    marks = (1, 2, 3, 5) if longest < 10 else (1, 3, 10, 30, 100)
    panel.set_xticks([k for k in marks if k <= longest])
    # The longest first, so that a short path is not hidden under a cycle.
    for label, y in sorted(lines.items(), key=lambda line: -len(line[1])):
        panel.plot(
            np.arange(1, len(y) + 1), y, markevery=[len(y) - 1], markersize=4, linewidth=1,
            **looks[label]._asdict(),
        )  # fmt: skip


def _line(panel: Axes, x: Array, y: Array, label: str, looks: dict[str, Look]) -> None:
    # Staggered markers show each of several curves that coincide.
    every = (5 + 7 * list(looks).index(label) % 60, 60)
    panel.plot(x, y, markevery=every, markersize=4, **looks[label]._asdict())
