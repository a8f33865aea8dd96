"""A study's statistics as tables. Monte Carlo standard errors go in the row under their values."""

import math
from collections.abc import Iterable, Sequence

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
    names = [name for name in cell.truth if name not in cell.cell.quantities]
    known = [name for name in names if math.isfinite(cell.truth[name])]
    # A parameter takes two columns, and the figures that follow take about 50 characters.
    width = max(map(len, cell.methods)) + sum(2 * max(len(name) + 7, 9) for name in names) + 50
    each = len(names) == 1 or width <= _TERMINAL
    statistics = {"bias": "bias", "RMSE": "rmse"} if known else {"mean": "mean", "SD": "sd"}
    columns = [(title, name) for title in list(statistics)[: 1 + each] for name in known or names]
    worst, total = bool(known) and not each, bool(cell.compared) and len(names) > 1
    gaps = any(one.performance.gap_n for one in cell.methods.values())
    rows, notes = [], ["Failed fits count at their last iterate. Time is the median of a fit."]
    for label, one in cell.methods.items():
        stats = one.performance

        def figure(title: str, name: str, one: MethodSummary = one) -> Number:
            value = getattr(one.overall.get(name), statistics[title], Statistic()).value
            return _number(value, _decimals(cell, name))

        accuracy: list[Cell] = [figure(*column) for column in columns]
        if worst:
            sizes = {name: abs(figure("bias", name).value) for name in known}
            name = max(known, key=lambda k: sizes[k] if math.isfinite(sizes[k]) else -1)
            accuracy = [figure("bias", name), name if math.isfinite(sizes[name]) else ""]
        accuracy += [_number(stats.total_rmse.value, _decimals(cell))] * total
        fit = _number((stats.loglik_gap if gaps else stats.loglik).value, ".3f")
        rest = percent(stats.convergence.value), duration(stats.median_seconds.value)
        rows.append([label, _count(stats.fits), *accuracy, fit, *rest])
        if stats.no_estimate:
            notes.append(f"{label}: {stats.no_estimate:,} of {stats.fits:,} fits gave no estimate.")
    if total and len(cell.compared) < len(names):
        notes.append(f"Total RMSE is over what every method estimates: {listed(cell.compared)}.")
    if gaps and len({one.model for one in cell.outcomes}) > 1:
        notes.append("A loglik gap is to the MLE of the method's own model.")
    header = ["worst bias", "in"] if worst else [" ".join(column) for column in columns]
    header += [*["total RMSE"] * total, "loglik gap" if gaps else "loglik", "converged", "time"]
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
    """A parameter or quantity over all samples and, if a method failed on some, over the others."""
    spec = _decimals(cell, name)
    rows: list[list[Entry]] = []
    for label, one in cell.methods.items():
        if name not in one.overall:
            continue
        subsets = {"all": one.overall}
        if one.outcomes.failures:
            subsets["converged"] = one.converged
            if one.stable[name].n:
                subsets["ρ < 1"] = one.stable
        for samples, table in subsets.items():
            a = table[name]
            n: Cell = _count(a.n)
            if samples == "all" and a.n < one.performance.fits:
                n = f"{a.n:,} of {one.performance.fits:,}"
            figures = ((s, spec) for s in (a.mean, a.bias, a.sd, a.rmse, a.median_error))
            rows.append([label * (samples == "all"), samples, n, *figures, (a.coverage, _SHARE)])
    value = cell.truth[name]
    truth = f"true value {value:.6g}" if math.isfinite(value) else "which has no true value"
    if any(
        one.frame[f"truth.{name}"].nunique() > 1
        for one in cell.outcomes
        if name in cell.cell.quantities
    ):
        truth = "whose true value follows each sample's covariates"
    return _table(
        ["method", "samples", "n", "mean", "bias", "SD", "RMSE", "median error", "coverage"],
        rows,
        f"Estimates of {name}, {truth} ({cell.cell.label})",
        "All samples include failed fits, at their last iterate; n counts those with an estimate. "
        "Coverage is of 95% intervals, and a fit without one does not cover.",
        labels=2,
    )


def rejections(cell: CellSummary) -> Table | None:
    """How often each test rejects."""
    rows: list[list[Entry]] = []
    for test in next(iter(cell.methods.values())).tests:
        for label, one in cell.methods.items():
            found = one.tests[test]
            shares = ((x, _SHARE) for x in (found.rejects_1, found.rejects_5, found.rejects_10))
            rows.append([test, label, f"{found.n:,} of {one.performance.fits:,}", *shares])
    header = ["test", "method", "n", "at 1%", "at 5%", "at 10%"]
    note = "Shares of the n fits that gave a p-value."
    return (
        _table(header, rows, f"Rejection rates ({cell.cell.label})", note, labels=2)
        if rows
        else None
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
    if not len(cell.fixed_points):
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


def _decimals(cell: CellSummary, name: str | None = None) -> str:
    """Four decimals, or as many as the smallest RMSE needs to show two digits."""
    names = cell.compared if name is None else [name]
    found = [one.overall[k] for one in cell.methods.values() for k in names if k in one.overall]
    rmses = [(one.rmse if math.isfinite(one.rmse.value) else one.sd).value for one in found]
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
