"""A study's statistics as tables. Monte Carlo standard errors go in the row under their values."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from mpec_npl.estimators.base import Status
from mpec_npl.report.wording import duration, listed, percent
from mpec_npl.study.statistics.moments import Statistic
from mpec_npl.study.statistics.outcomes import REACH, RELIABLE
from mpec_npl.study.statistics.summary import CellSummary, MethodSummary, Summary
from mpec_npl.tables import Cell, Number, Table

# A statistic with the format of its numbers, or a plain cell.
Entry = tuple[Statistic, str] | Cell

_TERMINAL = 105
_SHARE, _ERRORS = ".1%", "Monte Carlo standard errors are in parentheses."


def overview(cell: CellSummary) -> Table:
    """A line for each method, narrow enough for a terminal whatever the number of parameters."""
    names, spec = list(cell.cell.truth), _decimals(cell)
    # A parameter takes two columns, and the figures that follow take about 50 characters.
    width = max(map(len, cell.methods)) + sum(2 * max(len(name) + 7, 9) for name in names) + 50
    each = len(names) == 1 or width <= _TERMINAL
    gaps = any(one.performance.gap_n for one in cell.methods.values())
    rows, notes = [], []
    for label, one in cell.methods.items():
        stats = one.performance
        accuracy: list[Cell]
        if each:
            values = [one.overall[k].bias for k in names] + [one.overall[k].rmse for k in names]
            accuracy = [_number(statistic.value, spec) for statistic in values]
        else:
            name = max(names, key=lambda k: abs(one.overall[k].bias.value))
            bias = _number(one.overall[name].bias.value, spec)
            accuracy = [bias, name if one.overall[name].n else ""]
        total = [] if each and len(names) == 1 else [_number(stats.total_rmse.value, spec)]
        fit = _number((stats.loglik_gap if gaps else stats.loglik).value, ".3f")
        rest = percent(stats.convergence.value), duration(stats.median_seconds.value)
        rows.append([label, _count(stats.fits), *accuracy, *total, fit, *rest])
        if stats.no_estimate:
            notes.append(f"{label}: {stats.no_estimate:,} of {stats.fits:,} fits gave no estimate.")
    header = [f"{s} {k}" for s in ("bias", "RMSE") for k in names] if each else ["worst bias", "in"]
    header += ["total RMSE"] * (len(names) > 1 or not each)
    header += ["loglik gap" if gaps else "loglik", "converged", "time"]
    notes.insert(0, "Failed fits count at their last iterate. Time is the median of a fit.")
    return Table(["method", "n", *header], rows, cell.cell.label, notes)


def winners(summary: Summary) -> Table:
    """A line for each cell."""
    rows = []
    for cell in summary.cells:
        ranking = cell.ranking
        labels = [one.label for one in ranking.accurate]
        fastest = ranking.fastest, ranking.fastest_accurate
        failing = [
            f"{one.label} ({percent(1 - one.converged.mean())})"
            for one in sorted(cell.outcomes, key=lambda one: one.converged.mean())
            if one.failures
        ]
        quick = ([] if one is None else [one.label] for one in fastest)
        lists = labels[:1], labels[1:], *quick, failing
        rows.append([cell.cell.label, *(listed(items) or "–" for items in lists)])
    header = ["cell", "lowest RMSE", "tied with it", "fastest", "fastest of the accurate", "fails"]
    note = (
        f"Only reliable methods, those that converged on {RELIABLE:.0%} of a cell's samples, are "
        "ranked. Two methods are compared on the samples that they share."
    )
    return Table(header, rows, "Winners by cell", [note], labels=len(header))


def estimates(cell: CellSummary, name: str) -> Table:
    """One parameter over all samples and, for a method that failed on some, over the others."""
    spec = _decimals(cell, name)
    rows: list[list[Entry]] = []
    for label, one in cell.methods.items():
        subsets = {"all": one.overall}
        if one.outcomes.failures:
            subsets["converged"] = one.converged
            if one.stable[name].n:
                subsets["ρ < 1"] = one.stable
        for samples, table in subsets.items():
            a = table[name]
            n: Cell = _count(a.n)
            if samples == "all" and one.performance.no_estimate:
                n = f"{a.n:,} of {one.performance.fits:,}"
            figures = ((s, spec) for s in (a.mean, a.bias, a.sd, a.rmse, a.median_error))
            rows.append([label * (samples == "all"), samples, n, *figures, (a.coverage, _SHARE)])
    return _table(
        ["method", "samples", "n", "mean", "bias", "SD", "RMSE", "median error", "coverage"],
        rows,
        f"Estimates of {name}, true value {cell.cell.truth[name]:.6g} ({cell.cell.label})",
        "All samples include failed fits, at their last iterate; n counts those with an estimate. "
        "Coverage is of 95% intervals, and a fit without one does not cover.",
        labels=2,
    )


def convergence(cell: CellSummary) -> Table:
    """How often each method converges, and to what."""
    rows: list[list[Entry]] = []
    for label, one in cell.methods.items():
        p = one.performance
        shares = ((share, _SHARE) for share in (p.convergence, p.reaches_npl, p.reaches_mle))
        gaps = (p.loglik_gap, ".4f"), (p.median_loglik_gap, ".4f"), _count(p.gap_n)
        rows.append([label, _count(p.fits), *shares, *gaps])
    return _table(
        ["method", "n", "converged", "best NPL", "MLE", "mean gap", "median gap", "gap's n"],
        rows,
        f"Convergence and likelihood ({cell.cell.label})",
        f"Best NPL and MLE are the shares that converge within {REACH:.5f} of the sample's best "
        "pseudo-log-likelihood and log-likelihood. The gap is the MLE's log-likelihood less the "
        "method's, where both exist.",
    )


def cost(cell: CellSummary) -> Table:
    """Iterations and time."""
    times = [one.performance.median_seconds.value for one in cell.methods.values()]
    spec = ".4f" if any(time < 0.1 for time in times) else ".2f"
    rows: list[list[Entry]] = []
    for label, one in cell.methods.items():
        p = one.performance
        seconds = (p.seconds, spec), (p.median_seconds, spec), _number(p.setup_seconds, ".2f")
        rows.append([label, _count(p.fits), (p.iterations, ".1f"), *seconds])
    return _table(
        ["method", "n", "mean iterations", "mean seconds", "median seconds", "set-up seconds"],
        rows,
        f"Cost of a fit ({cell.cell.label})",
        "Failed fits are included. Set-up is one-off work, at its longest, and is counted apart.",
    )


def paired(cell: CellSummary) -> Table | None:
    """Each method less the most accurate one."""
    if not cell.ranking.pairs:
        return None
    rows: list[list[Entry]] = []
    for one, p in cell.ranking.pairs.items():
        verdict = "tied" if p.tied else "lower" if p.rmse_ratio.value < 1 else "higher"
        rmse = (p.rmse_difference, _decimals(cell)), (p.rmse_ratio, ".3f"), verdict if p.n else "–"
        rest = (p.loglik_difference, ".4f"), (p.seconds_difference, ".4f")
        rows.append([one.label, _count(p.n), *rmse, *rest])
    return _table(
        ["method", "n", "total RMSE", "as a ratio", "verdict", "loglik", "seconds"],
        rows,
        f"Paired differences from {cell.ranking.accurate[0].label} ({cell.cell.label})",
        "Over the n samples on which both methods have an estimate. The verdict is a 5% test of "
        "the ratio.",
    )


def stability(cell: CellSummary) -> Table | None:
    """Convergence by the stability of the sample's NPL fixed point."""
    if not len(cell.fixed_points[0]):
        return None

    def row(one: MethodSummary) -> list[Entry]:
        s = one.stability
        shares = s.stable, s.stable_and_converged, s.unstable, s.unstable_and_converged
        return [one.outcomes.label, _count(len(one.outcomes)), *((x, _SHARE) for x in shares)]

    return _table(
        ["method", "n", "ρ < 1", "and converged", "ρ ≥ 1", "and converged"],
        [row(one) for one in cell.methods.values() if one.outcomes.method.kind == "npl"],
        f"Sample stability and convergence ({cell.cell.label})",
        "Shares of all samples. ρ is the spectral radius of the sample NPL mapping at the best "
        "fixed point, and is unknown where no method found one.",
    )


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
                counts = f"{count:,} of {len(one):,}", _count(int(sum(these & ~one.estimated)))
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
    return _text({k: v for k, v in shared.items() if (k, v) != ("periods", 1)})


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={entry}" for key, entry in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _decimals(cell: CellSummary, name: str | None = None) -> str:
    """Four decimals, or as many as the smallest RMSE needs to show two digits."""
    names = list(cell.cell.truth) if name is None else [name]
    rmses = [one.overall[k].rmse.value for one in cell.methods.values() for k in names]
    least = min((rmse for rmse in rmses if 0 < rmse < 1), default=1)
    return f".{min(max(4, 1 - math.floor(math.log10(least))), 10)}f"


def _count(n: int) -> Number:
    return Number(n, "{:,}")


def _number(value: float, spec: str) -> Number:
    return Number(value, "{:.3e}" if abs(value) >= 1e6 else f"{{:z{spec}}}")


def _table(
    header: Sequence[str], entries: Iterable[list[Entry]], title: str, note: str, labels: int = 1
) -> Table:
    rows: list[list[Cell]] = []
    for line in entries:
        values: list[Cell] = []
        errors: list[Cell] = []
        for entry in line:
            if isinstance(entry, str | Number):
                values.append(entry)
                errors.append("")
            else:
                statistic, spec = entry
                values.append(_number(statistic.value, spec))
                known = math.isfinite(statistic.mcse)
                errors.append(f"({_number(statistic.mcse, spec)})" if known else "")
        rows += [values, errors] if any(map(str, errors)) else [values]
    return Table(header, rows, title, [f"{note} {_ERRORS}"], labels=labels)
