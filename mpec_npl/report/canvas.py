"""What every figure shares: the style, each method's look, the grid of panels, and saving."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mpec_npl.storage import replacing
from mpec_npl.tables import printable

#: Inches: the text width of a paper.
WIDTH = 7.0
INK, GREY = "#222222", "#b4b4b4"

# Okabe and Ito's palette for colour-blind readers, with a wine red in place of its pale yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#000000")
_MARKERS = ("o", "s", "D", "v", "P", "X", "p", ">", "<")
Dash: TypeAlias = Literal["-", "--", ":", "-."]
_DASHES: tuple[Dash, ...] = ("-", "--", ":", "-.")
_STYLE = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.labelsize": 8.5,
    "figure.constrained_layout.wspace": 0.05,
    "legend.columnspacing": 1.2,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mpec-npl",
    "pdf.fonttype": 42,  # journals refuse Type 3
}


class Look(NamedTuple):
    """How one method is drawn in every figure."""

    color: str
    marker: str
    linestyle: Dash


class Plot(Figure):
    """A figure that a notebook shows, though pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        with styled():
            self.savefig(png, format="png", dpi=130)
        return png.getvalue()


def looks(labels: Iterable[str]) -> dict[str, Look]:
    """A different pair of colour and marker for each of up to 72 methods."""
    return {
        label: Look(_COLOURS[k % 8], _MARKERS[k % 9], _DASHES[k // 8 % 4])
        for k, label in enumerate(labels)
    }


@contextmanager
def styled() -> Iterator[None]:
    """The report's style, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def short(text: str, width: int = 28) -> str:
    """A name that fits. Its middle goes, since options differ at the end."""
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def panels(
    titles: Sequence[str], height: float = 0.0, columns: int = 0, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each title, in rows `height` inches high."""
    count = len(titles)
    columns = min(count, columns or (2 if count == 4 else 4 if count == 8 or count > 9 else 3))
    rows = math.ceil(count / columns)
    height = height or {1: 2.8, 2: 2.3}.get(columns, 1.8)
    figure = Plot(figsize=(WIDTH, rows * height + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel, title in zip(axes, titles, strict=False):
        lines = textwrap.fill(short(title, 90), 90 // columns)
        panel.set_title(lines, y=1.0)  # a given height spares a costly search for one
    return figure, axes[:count]


def legend(figure: Figure, entries: Mapping[str, Look], lines: bool = True) -> None:
    """One legend: beside a single panel, and above a grid, which grows to make room for it."""
    handles = [
        Line2D([], [], color=c, marker=marker, markersize=4.5, linestyle=dash if lines else "")
        for c, marker, dash in entries.values()
    ]
    names = [short(label) for label in entries]
    if len(figure.axes) == 1 and len(names) <= 16:
        box = figure.legend(handles, ["."] * len(names), loc="outside right upper")
    else:
        # About 105 characters fit a line, and an entry's handle takes seven of them.
        widths = np.cumsum(sorted((len(name) + 7 for name in names), reverse=True))
        rows = math.ceil(len(names) / np.sum(widths <= 105))
        columns = math.ceil(len(names) / rows)
        figure.set_figheight(figure.get_figheight() + 0.17 * rows)
        box = figure.legend(handles, ["."] * len(names), loc="outside upper center", ncols=columns)
    # Named afterwards, because Matplotlib drops a label that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def ticks(most: int) -> MaxNLocator:
    """A few ticks at round numbers."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """A log scale over the given range, with a few ticks in plain numbers."""
    panel = axis.axes
    panel.set(**{f"{'x' if axis is panel.xaxis else 'y'}scale": "log"})
    (panel.set_xlim if axis is panel.xaxis else panel.set_ylim)(low, high)
    decades = math.log10(high / low)
    narrow = axis is panel.xaxis and panel.get_position().width < 0.3
    if decades < 0.8:
        axis.set_major_locator(ticks(3 if narrow else 5))
    else:
        room = (4.5 if narrow else 7) / decades  # ticks in a decade
        steps = (1, 2, 5) if room >= 3 else (1, 3) if room >= 2.3 else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=5 if narrow else 7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as SVG and as PDF, laid out once. Neither holds a date."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    with replacing(stem.with_suffix(".pdf")) as draft:
        figure.savefig(draft, format="pdf", metadata={"CreationDate": None})
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    with replacing(stem.with_suffix(".svg")) as draft:
        draft.write_text(re.sub(r'(?<=<path d=")[^"]*', _rounded, svg.getvalue()), encoding="utf-8")


def _rounded(path: re.Match[str]) -> str:
    """A path to a hundredth of a point, which halves the file."""
    return re.sub(r"(?<=\.\d\d)\d+|\n", "", path[0])
