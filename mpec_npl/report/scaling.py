"""Time and memory against the size of the problem, in logarithms."""

import math

import numpy as np
from matplotlib.figure import Figure

from mpec_npl.report.canvas import Look, legend, logarithmic, panels
from mpec_npl.report.runtime_tables import Runtimes
from mpec_npl.study.statistics.runtimes import growth

_MOST_PANELS = 12


def scaling(
    runtimes: Runtimes,
    looks: dict[str, Look],
    figure: str = "seconds",
    name: str = "solve, seconds",
) -> Figure | None:
    """A panel for each sweep, with each method's medians and the line that is fitted to them."""
    found = [
        (sweep, {label: growth(sweep, label, runtimes.times, figure) for label in runtimes.labels})
        for sweep in runtimes.sweeps[:_MOST_PANELS]
    ]
    found = [(sweep, {k: v for k, v in lines.items() if len(v[0])}) for sweep, lines in found]
    found = [(sweep, lines) for sweep, lines in found if lines]
    if not found:
        return None
    drawing, axes = panels([sweep.title for sweep, _ in found], columns=2)
    for panel, (sweep, lines) in zip(axes, found, strict=True):
        heights = np.concatenate([y for _, y, _ in lines.values()])
        low, high = heights.min() / 1.5, heights.max() * 1.5
        room = (sweep.sizes[-1] / sweep.sizes[0]) ** 0.06
        logarithmic(panel.xaxis, sweep.sizes[0] / room, sweep.sizes[-1] * room**2)
        logarithmic(panel.yaxis, low, high)
        panel.set_xticks(sweep.sizes[:: math.ceil(len(sweep.sizes) / 6)])
        panel.xaxis.set_major_formatter("{x:,.0f}")
        written: dict[float, float] = {}  # the height of the last slope at each size
        for label, (x, y, slope) in sorted(lines.items(), key=lambda line: line[1][1][-1]):
            colour, marker, dash = looks[label]
            panel.plot(x, y, marker, color=colour, markersize=4)
            if math.isfinite(slope):
                line = np.exp(np.log(y).mean() + slope * (np.log(x) - np.log(x).mean()))
                panel.plot(x, line, color=colour, linestyle=dash, linewidth=0.9)
                written[x[-1]] = max(y[-1], written.get(x[-1], 0) * (high / low) ** 0.04)
                text = f"{slope:z.2f}"
                panel.text(
                    x[-1] * room**0.4, written[x[-1]], text, color=colour, size=6, va="center"
                )
        panel.set(
            xlabel=sweep.unit + f", as {sweep.name} varies" * (sweep.unit != sweep.name),
            ylabel=name,
        )
        panel.grid()
    legend(drawing, {k: look for k, look in looks.items() if any(k in lines for _, lines in found)})
    return drawing
