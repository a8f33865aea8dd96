"""What was run and what failed, as tables."""

from collections import Counter

from mpec_npl.estimators.base import Status
from mpec_npl.study.statistics.summary import Summary
from mpec_npl.tables import Cell, Number, Table


def failures(summary: Summary) -> Table | None:
    """Every failed fit, counted by cell, method and status, with one of their messages."""
    rows: list[list[Cell]] = []
    seen: dict[str, None] = {}
    for cell in summary.cells:
        for one in cell.outcomes:
            for status, count in one.failures.most_common():
                these = (one.frame["status"] == status).to_numpy()
                message = Counter(one.frame["message"][these]).most_common(1)[0][0]
                message = message if len(message) <= 160 else f"{message[:157]}..."
                counts = (
                    f"{count:,} of {len(one):,}",
                    Number(int(sum(these & ~one.estimated)), "{:,}"),
                )
                rows.append([cell.cell.label, one.label, status, message, *counts])
                seen[status] = None
    header = ["cell", "method", "status", "a typical message", "fits", "no estimate"]
    advice = [f"{status}: {status.advice}" for status in Status if status in seen]
    return Table(header, rows, "Failed fits", advice, labels=4) if rows else None


def design(summary: Summary) -> list[Table]:
    """What was run, and where."""
    fits = summary.fits
    methods: list[list[Cell]] = []
    for method in fits.methods:
        planned = sorted({n for (_, label), n in fits.planned.items() if label == method.label})
        seeks = {"npl": "NPL fixed point", "mle": "MLE"}.get(method.kind, "–")
        methods.append([method.label, method.description, seeks, _text(planned)])
    facts = {"formulation": fits.formulation, "in every cell": setting(summary), "seed": fits.seed}
    facts |= {k: v for k, v in fits.provenance.items() if k != "specification"}
    facts["run"] = fits.run
    if fits.elsewhere:
        facts["left out"] = (
            f"{fits.elsewhere:,} fits of earlier runs, from another design or another version of "
            "mpec-npl. They are still stored: report --run N shows those of run N."
        )
    lines = [[name, _text(value)] for name, value in facts.items() if _text(value)]
    return [
        Table(["label", "method", "seeks", "replications"], methods, "Methods", labels=3),
        Table(["item", "value"], lines, "The run", labels=2),
    ]


def setting(summary: Summary) -> str:
    """The arguments and the sample size that all cells share."""
    first, *others = (
        {**cell.arguments, "markets": cell.markets, "periods": cell.periods}
        for cell in summary.fits.cells
    )
    shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    return _text(
        {
            k: v
            for k, v in shared.items()
            if (k, v) not in (("periods", 1), ("periods", None), ("markets", None))
        }
    )


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={entry}" for key, entry in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
