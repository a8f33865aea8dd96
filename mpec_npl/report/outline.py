"""What a study's report shows, and in which order."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from mpec_npl.report import canvas, curves, design_tables, distributions, study_tables
from mpec_npl.report.document import FIGURES, Block, Document, Picture, Section
from mpec_npl.report.findings import findings
from mpec_npl.report.runtime_tables import Runtimes
from mpec_npl.report.scaling import scaling
from mpec_npl.study.statistics.outcomes import RELIABLE
from mpec_npl.study.statistics.summary import CellSummary, Summary

# Beyond this many cells a grid of panels is unreadable, and the page is heavy.
_MOST_DRAWN = 24
_SOURCES = {
    "files": "Each sample is one of the user's files.",
    "resample": "Samples are markets drawn from a panel, whose own estimate stands for the truth.",
    "simulate": "Samples are simulated from the estimate on a panel, and from its first states.",
}
_FIGURES = {
    "tradeoff": (
        "Time against accuracy",
        "Lower and further left is better. Total RMSE is the root mean squared distance of θ from "
        "the truth, failed fits included, and bars are its 95% Monte Carlo intervals. A hollow "
        f"marker is a method that converged on under {RELIABLE:.0%} of its samples. A triangle on "
        "the top edge is off the scale. A method that ran on fewer samples is placed by its ratio "
        "to the most accurate one on those samples.",
    ),
    "profiles": (
        "Performance profiles",
        "The share of samples on which a method converged within the given distance of the best. "
        "Higher is better, and a curve levels off at the convergence rate. Only samples that every "
        "method ran on are used, from all cells.",
    ),
    "iterations": (
        "RMSE by iteration",
        "Over all samples, for the first 100 iterations. A fit that has stopped keeps its last "
        "value, and a marker shows where the last one stopped. A line along the top edge is off "
        "the scale. A method that keeps no trace is absent.",
    ),
    "paths": (
        "Iteration paths on the first sample",
        "The iterates of the parameter that lies furthest from its true value, the dashed line. "
        "A marker shows the last iterate.",
    ),
    "scaling": (
        "Time against size",
        "Median times of the solve, in logarithms. Each line is fitted by least squares, and the "
        "number beside it is its slope. Cells in which a method failed, or reached a worse answer "
        "than another, are left out.",
    ),
    "memory": (
        "Memory against size",
        "The peak resident memory of each method's process, with Python and the sample in it.",
    ),
    "radii": (
        "Sample spectral radii",
        "At each sample's best NPL fixed point. Plain NPL iteration cannot settle on one whose "
        "radius exceeds 1. Boxes span the quartiles, and whiskers 5% to 95%.",
    ),
    "estimates": (
        "Distribution of the estimates",
        "Converged fits are in colour, with failed ones stacked above them in grey. The dashed "
        "line is the truth, a dot is the median, and an arrow counts estimates off the scale. "
        "Each histogram has its own height.",
    ),
}


def compose(summary: Summary, folder: Path) -> Document:
    """The report. Its figures are saved under `folder` as they are drawn, to keep memory low."""
    fits, several = summary.fits, len(summary.fits.cells) > 1
    looks = canvas.looks(method.label for method in fits.methods)
    drawn = dataclasses.replace(summary, cells=summary.cells[:_MOST_DRAWN])
    runtimes, saved = Runtimes(summary), set()

    def picture(kind: str, figure: Figure | None, cell: CellSummary | None = None) -> Block | None:
        if figure is None:
            return None
        title, caption = _FIGURES[kind]
        name = kind if cell is None else f"{kind}-{cell.number}"
        canvas.save(figure, folder / FIGURES / name)
        saved.add(name)
        return Picture(name, title if cell is None else f"{title} ({cell.cell.label})", caption)

    def overview(cell: CellSummary) -> Block:
        table = study_tables.overview(cell)
        return dataclasses.replace(table, title=f"Methods side by side ({table.title})")

    def details(cell: CellSummary) -> list[Block | None]:
        shown = cell.number <= drawn.cells[-1].number
        return [
            picture("estimates", distributions.estimates(cell, looks) if shown else None, cell),
            *(study_tables.estimates(cell, name) for name in cell.truth),
            study_tables.rejections(cell),
            study_tables.convergence(cell),
            study_tables.stability(cell),
            study_tables.cost(cell),
            study_tables.paired(cell),
        ]

    def study() -> list[Section]:
        sections = []
        if summary.cells:
            glance = study_tables.winners(summary) if several else overview(summary.cells[0])
            tradeoff = picture("tradeoff", curves.tradeoff(drawn, looks))
            sections.append(_section("At a glance", [glance, tradeoff]))
            process = (
                picture("profiles", curves.profiles(summary, looks)),
                picture("iterations", curves.iterations(drawn, looks)),
                picture("paths", curves.paths(drawn, looks)),
                picture("radii", distributions.radii(drawn)),
            )
            sections.append(_section("Speed and convergence", process))
            sections.append(_section("Time and size", by_size()))
        for cell in summary.cells:
            if several:
                title = f"Cell {cell.number}: {cell.cell.label}"
                folded = len(summary.cells) > 2
                sections.append(_section(title, [overview(cell), *details(cell)], folded))
            else:
                sections.insert(1, _section("Estimates", details(cell)))
        return sections

    def by_size() -> list[Block | None]:
        return [*runtimes.by_size(), picture("scaling", scaling(runtimes, looks))]

    def benchmark() -> list[Section]:
        memory = picture("memory", scaling(runtimes, looks, "peak_gb", "peak memory, GB"))
        costs = [runtimes.breakdown(cell.number - 1) for cell in summary.cells]
        return [
            _section("Time and size", [*by_size(), memory]),
            _section("Where the time goes", [*costs, runtimes.programs()]),
        ]

    with canvas.styled():
        sections = benchmark() if fits.timed else study()
    sections.append(_section("Failures", [design_tables.failures(summary)]))
    sections.append(_section("Design", design_tables.design(summary)))
    _remove_stale(folder / FIGURES, saved)
    kept = [section for section in sections if section.blocks]
    found = runtimes.findings() if fits.timed else findings(summary)
    return Document(fits.name, _introduction(summary), found, kept)


def _section(title: str, blocks: Iterable[Block | None], folded: bool = False) -> Section:
    return Section(title, [block for block in blocks if block is not None], folded)


def _introduction(summary: Summary) -> list[str]:
    def count(n: int, noun: str) -> str:
        return f"{n:,} {noun}{'s' * (n != 1)}"

    fits = summary.fits
    most = max(fits.planned.values(), default=0)
    samples = "up to " * (len(set(fits.planned.values())) > 1) + count(most, "sample")
    where = f" in each of {len(fits.cells):,} cells" if fits.cells[1:] else ""
    setting = design_tables.setting(summary)
    model = f"{fits.formulation} ({setting})" if setting else fits.formulation
    scope = (
        f"A Monte Carlo study of {model}: {count(len(fits.methods), 'method')} on "
        f"{samples}{where}. Every method sees the same samples. One that takes a fixed number of "
        "steps counts as converged once it has taken them."
    )
    if fits.timed:
        repeats = fits.provenance["repeats"]
        scope = (
            f"Runtimes on {model}: {count(len(fits.methods), 'method')} on {samples}{where}. Each "
            f"ran in a fresh process with {count(fits.provenance['threads'], 'thread')}. "
        )
        turns = f"After a fit to warm up, they took turns for up to {repeats:,} more each."
        scope += turns if repeats else "Its first fit was timed, with no warm-up."
    data = fits.provenance.get("specification", {}).get("data", {})
    scope += "".join(f" {text}" for kind, text in _SOURCES.items() if kind in data)
    if len(summary.cells) > _MOST_DRAWN and not fits.timed:
        scope += f" Figures by cell show the first {_MOST_DRAWN} cells; the tables show all."
    return [text for text in (fits.description, scope) if text]


def _remove_stale(folder: Path, saved: set[str]) -> None:
    """Delete the figures of an earlier report that this one lacks, and no file of the user's."""
    for path in (*folder.glob("*.svg"), *folder.glob("*.pdf")):
        kind, _, number = path.stem.partition("-")
        ours = number.isdecimal() if kind == "estimates" else path.stem in _FIGURES
        if ours and path.stem not in saved:
            path.unlink()
