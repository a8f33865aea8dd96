"""Figures of distributions over samples: of the estimates, and of the spectral radii."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mpec_npl.arrays import Array
from mpec_npl.report.canvas import GREY, INK, Look, panels, short, ticks
from mpec_npl.study.statistics.summary import CellSummary, Summary


class _Row(NamedTuple):
    label: str
    colour: str
    errors: Array
    converged: NDArray[np.bool_]


def estimates(cell: CellSummary, looks: dict[str, Look]) -> Figure | None:
    """A panel for each parameter and quantity, and in it a histogram for each method."""
    groups = [
        (one.label, looks[one.label].color, one.frame[one.estimated]) for one in cell.outcomes
    ]
    points = cell.fixed_points
    stable = points["sample_radius"] < 1
    if stable.any() and not stable.all():
        for label, side in (("NPL point, ρ < 1", stable), ("NPL point, ρ ≥ 1", ~stable)):
            groups.append((label, "#555555", points[side]))
    found: dict[str, list[_Row]] = {}
    for name in cell.truth:
        column = f"{'quantity' if name in cell.cell.quantities else 'theta'}.{name}"
        kept = [(label, colour, fits.dropna(subset=column)) for label, colour, fits in groups]
        if any(len(fits) for *_, fits in kept):
            found[name] = [
                _Row(label, colour, fits[column].to_numpy(), fits["converged"].to_numpy(bool))
                for label, colour, fits in kept
            ]
    if not found:
        return None
    height = 0.55 + len(groups) * (0.3 if len(groups) <= 10 and len(found) <= 4 else 0.19)
    figure, axes = panels(list(found), height)
    for panel, (name, rows) in zip(axes, found.items(), strict=True):
        centre = cell.truth[name]
        if math.isfinite(centre):
            panel.axvline(centre, color=INK, linewidth=0.7, linestyle="--")
        else:
            centre = float(np.median(np.concatenate([row.errors for row in rows])))
        _histograms(panel, [row._replace(errors=row.errors - centre) for row in rows], centre)
        # Ticks are slow to draw, so only the panels on the left have any.
        spec = panel.get_subplotspec()
        named = rows if spec is not None and spec.is_first_col() else []
        panel.set_yticks(np.arange(len(named)) - 0.3, [short(row.label) for row in named])
        panel.set_ylim(len(rows) - 0.8, -1)
    figure.supxlabel("estimate")
    return figure


def _histograms(panel: Axes, rows: list[_Row], centre: float) -> None:
    low, high = _window([row.errors for row in rows if len(row.errors)])
    shapes, colours, medians = [], [], []
    for y, row in enumerate(rows):
        inside = row.errors[(low <= row.errors) & (row.errors <= high)]
        if len(inside):
            span = inside.min(), max(inside.max(), inside.min() + (high - low) / 100)
            bins = min(1.4 * math.sqrt(len(inside)), 30, 100 * (span[1] - span[0]) / (high - low))
            edges = np.linspace(*span, max(round(bins), 1) + 1)
            everything = np.histogram(inside, edges)[0]
            converged = np.histogram(row.errors[row.converged], edges)[0]
            for counts, colour in ((everything, GREY), (converged, row.colour)):
                if counts.any() and (colour != GREY or not row.converged.all()):
                    heights = np.r_[0, np.repeat(counts / everything.max(), 2), 0]
                    shapes.append(np.c_[np.repeat(edges, 2) + centre, y - 0.78 * heights])
                    colours.append(colour)
            medians.append((np.quantile(row.errors, 0.5, method="nearest") + centre, y))
        beyond = np.sum(row.errors < low), np.sum(row.errors > high)
        for x, count, side, text in zip(
            (0, 1), beyond, ("left", "right"), ("←{}", "{}→"), strict=True
        ):
            if count:
                place = panel.get_yaxis_transform()
                note = panel.text(x, y - 0.15, text.format(count), ha=side, size=6, transform=place)
                note.set_in_layout(False)
    panel.set_xlim(low + centre, high + centre)
    panel.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0), autolim=False)
    panel.hlines(range(len(rows)), low + centre, high + centre, "#d8d8d8", linewidth=0.5, zorder=0)
    shown = [point for point in medians if low <= point[0] - centre <= high]
    panel.plot(*np.reshape(shown, (-1, 2)).T, "o", color=INK, markerfacecolor="w", ms=2.8, mew=0.6)
    panel.xaxis.set_major_locator(ticks(5))
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)


def _window(groups: list[Array]) -> tuple[float, float]:
    """A range of errors that holds zero and each method's bulk, unless that is far out of scale."""
    ends = np.array([np.quantile(x, [0, 0.25, 0.75, 1], method="nearest") for x in groups])
    least, lower, upper, most = np.clip(ends, -1e150, 1e150).T
    fence = 2 * (upper - lower)
    lows, highs = np.maximum(least, lower - fence), np.minimum(most, upper + fence)
    limit = 10 * np.quantile(np.maximum(-lows, highs), 0.5, method="lower")
    low = min(lows[upper > -limit].min(initial=0), 0)
    high = max(highs[lower < limit].max(initial=0), 0)
    low, high = max(low, -limit), min(high, limit)
    margin = 0.05 * (high - low) or 1e-6
    return low - margin, high + margin


def radii(summary: Summary) -> Figure | None:
    """A box for each cell's spectral radii."""
    cells = [cell for cell in summary.cells if len(cell.fixed_points)]
    if not cells:
        return None
    figure, (panel,) = panels([""], 0.4 + 0.27 * len(cells))
    groups = [cell.fixed_points["sample_radius"].to_numpy() for cell in cells]
    top = 1.3 * max(1, *(np.quantile(group, 0.95, method="lower") for group in groups))
    labels = []
    for y, (cell, group) in enumerate(zip(cells, groups, strict=True)):
        first, lower, middle, upper, last = np.quantile(group, [0.05, 0.25, 0.5, 0.75, 0.95])
        tails = np.minimum(group[(group < first) | (group > last)], top)
        panel.plot([first, last], [y, y], color=INK, linewidth=0.7, zorder=1)
        panel.barh(y, upper - lower, 0.55, lower, color="#9ecae1", edgecolor=INK, linewidth=0.6)
        panel.plot([middle] * 2, [y - 0.27, y + 0.27], color=INK)
        panel.plot(tails, np.full(len(tails), y), ".", color="#666666", ms=2, clip_on=False)
        labels.append(short(cell.cell.label, 40))
        stable = f"{np.mean(group < 1):.1%} below 1"
        panel.text(1.02, y, stable, va="center", transform=panel.get_yaxis_transform())
    panel.axvline(1, color=INK, linewidth=0.7, linestyle="--")
    panel.set_yticks(range(len(cells)), labels)
    panel.set_ylim(len(cells) - 0.5, -0.5)
    panel.set_xlim(right=min(top, panel.get_xlim()[1]))
    panel.set_xlabel("spectral radius of the sample NPL mapping")
    return figure
