"""What a study found, in plain words."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mpec_npl.report.wording import duration, listed, percent
from mpec_npl.study.statistics import moments
from mpec_npl.study.statistics.outcomes import RELIABLE, Outcomes
from mpec_npl.study.statistics.ranking import COMPARABLE
from mpec_npl.study.statistics.summary import CellSummary, Summary
from mpec_npl.study.store.records import UNRECORDED

# A finding names this many methods or cells, and counts the rest.
_NAMED = 4


class Finding(NamedTuple):
    """Sentences under a heading of a word or two."""

    topic: str
    sentences: list[str]


def findings(summary: Summary) -> list[Finding]:
    """Which method is most accurate, which is fastest, and which fails where."""
    topics = {"Unfinished": unfinished}
    if summary.cells:
        topics |= {"Accuracy": _accuracy, "Speed": _speed, "Failures": failures}
        topics |= {"Caution": _cautions}
    found = (Finding(topic, list(tell(summary))) for topic, tell in topics.items())
    return [finding for finding in found if finding.sentences]


def _tally(counts: Counter[str]) -> str:
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _join(names: Iterable[str], most: int = _NAMED + 2) -> str:
    items = list(names)
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} others"]
    return " and ".join(filter(None, [listed(items[:-1]), items[-1]]))


def _names(labels: Iterable[str], most: int = _NAMED + 2) -> str:
    return _join((f"“{label}”" if ", " in label else label for label in labels), most)


def _be(items: Sequence[object]) -> str:
    return "is" if len(items) == 1 else "are"


def _at(summary: Summary, cell: CellSummary) -> str:
    return f" ({cell.cell.label})" if len(summary.fits.cells) > 1 else ""


def _in_cells(count: int, summary: Summary) -> str:
    total = len(summary.cells)
    if count == total:
        return "in both cells" if total == 2 else f"in all {total} cells"
    return f"in {count} of {total} cells"


def _leagues(wins: Iterable[Outcomes | None]) -> list[tuple[int, list[str]]]:
    """Labels grouped by their number of wins, the most first."""
    leagues: dict[int, list[str]] = {}
    for label, count in Counter(one.label for one in wins if one is not None).most_common():
        leagues.setdefault(count, []).append(label)
    return list(leagues.items())


def _then(leagues: list[tuple[int, list[str]]]) -> str:
    rest = [f"{_names(labels, most=_NAMED)} in {count}" for count, labels in leagues[1:3]]
    return f"; then {'; '.join(rest)}" if rest else ""


def unfinished(summary: Summary) -> Iterator[str]:
    """What another run would still do."""
    fits = summary.fits
    if fits.missing:
        stored, planned = len(fits.frame), sum(fits.planned.values())
        yield f"Only {stored:,} of {planned:,} fits are stored. Run the study again to finish it."
    if fits.provisional:
        yield (
            f"{fits.provisional:,} of the fits were refused or may have failed through the "
            "machine, as for lack of memory or of a solver. Another run retries them."
        )


def _accuracy(summary: Summary) -> Iterator[str]:
    unranked = [cell for cell in summary.cells if not cell.ranking.accurate]
    if len(unranked) < len(summary.cells):
        if len(summary.cells) == 1:
            yield from _accuracy_of(summary.cells[0])
        else:
            leagues = _leagues(one for cell in summary.cells for one in cell.ranking.accurate)
            count, labels = leagues[0]
            yield (
                f"{_names(labels)} {_be(labels)} the most accurate, or within Monte Carlo error of "
                f"it, {_in_cells(count, summary)}{_then(leagues)}."
            )
            yield from _least_accurate(summary)
    reasons = Counter(
        f"No method converged on {RELIABLE:.0%} of the samples"
        if cell.compared
        else "No parameter that every method estimates has a true value"
        for cell in unranked
    )
    for reason, count in reasons.items():
        where = f" {_in_cells(count, summary)}" if len(summary.cells) > 1 else ""
        there = " there" * (count < len(summary.cells))
        yield f"{reason}{where}, so none is ranked{there}."


def _accuracy_of(cell: CellSummary) -> Iterator[str]:
    ranking = cell.ranking
    leader, *tied = ranking.accurate
    rmse = cell.methods[leader.label].performance.total_rmse.value
    if len(cell.methods) == 1:
        yield f"{leader.label}, the only method, has a total RMSE of {rmse:.3g}."
    elif len(leader) == 1:
        yield f"{leader.label} is closest to the truth ({rmse:.3g}), but one sample ranks nothing."
    elif tied:
        yield (
            f"{_names(one.label for one in ranking.accurate)} are the most accurate, tied within "
            f"Monte Carlo error (total RMSE {rmse:.3g} for {leader.label})."
        )
    else:
        yield f"{leader.label} is the most accurate, with a total RMSE of {rmse:.3g}."
    behind = {
        one.label: versus.rmse_ratio.value
        for one, versus in ranking.pairs.items()
        if versus.n and one not in (*tied, *ranking.flattered)
    }
    if behind:
        ordered = sorted(behind, key=behind.__getitem__)
        ends = ordered if len(ordered) <= _NAMED else [ordered[0], ordered[-1]]
        ratios = [f"{_times(behind[label])} for {label}" for label in ends]
        if ends == ordered:
            yield f"The RMSE is larger by a factor of {_join(ratios)}."
        else:
            yield f"The RMSE of the rest is larger by a factor from {' to '.join(ratios)}."


def _least_accurate(summary: Summary) -> Iterator[str]:
    behind = [
        (versus.rmse_ratio.value, one.label, _at(summary, cell))
        for cell in summary.cells
        for one, versus in cell.ranking.pairs.items()
        if versus.n and not versus.tied and versus.rmse_ratio.value > 1
    ]
    if behind:
        ratio, label, where = max(behind)
        yield f"{label} falls furthest behind, with {_times(ratio)} times the best RMSE{where}."


def _times(ratio: float) -> str:
    return f"{ratio:.3f}" if ratio < 1.01 else f"{ratio:.2f}" if ratio < 10 else f"{ratio:.3g}"


def _speed(summary: Summary) -> Iterator[str]:
    def time(label: str) -> str:
        ran = (cell.methods[label] for cell in summary.cells if label in cell.methods)
        medians = [one.performance.median_seconds.value for one in ran]
        medians = [median for median in medians if math.isfinite(median)] or [math.nan]
        return " to ".join(dict.fromkeys(map(duration, (min(medians), max(medians)))))

    def tell(wins: list[Outcomes | None], scope: str) -> str:
        leagues = _leagues(wins)
        count, labels = leagues[0]
        where = f" {_in_cells(count, summary)}" if len(summary.cells) > 1 else ""
        if len(labels) > 1:
            return f"{_names(labels)} are each the fastest{scope}{where}{_then(leagues)}."
        median = f"(median {time(labels[0])} a fit)"
        return f"{labels[0]} is the fastest{scope}{where} {median}{_then(leagues)}."

    ranked = [cell for cell in summary.cells if cell.ranking.fastest]
    if not ranked or len(summary.fits.methods) == 1:
        return
    fastest = [cell.ranking.fastest for cell in ranked]
    accurate = [cell.ranking.fastest_accurate for cell in ranked]
    everyone = all(one.reliable for cell in ranked for one in cell.outcomes)
    yield tell(fastest, "" if everyone else " reliable method")
    if any(accurate) and accurate != fastest:
        yield tell(accurate, " of the most accurate")


def failures(summary: Summary) -> Iterator[str]:
    """Which methods fail, how and where."""
    by_method: dict[str, list[tuple[CellSummary, Outcomes]]] = {}
    for cell in summary.cells:
        for one in cell.outcomes:
            by_method.setdefault(one.label, []).append((cell, one))
    counts = {
        label: sum((one.failures for _, one in ran), Counter[str]())
        for label, ran in by_method.items()
    }
    fits = {label: sum(len(one) for _, one in ran) for label, ran in by_method.items()}
    failing = sorted(filter(counts.get, counts), key=lambda k: -counts[k].total() / fits[k])
    for label in failing[:_NAMED]:
        failed, ran = counts[label].total(), by_method[label]
        amount = (
            "every sample" if failed == fits[label] else f"{failed:,} of {fits[label]:,} samples"
        )
        text = f"{label} failed on {amount} ({_tally(counts[label])})"
        if len(summary.cells) > 1:
            cell, worst = min(ran, key=lambda item: item[1].converged.mean())
            where = _in_cells(sum(bool(one.failures) for _, one in ran), summary)
            rate = percent(1 - worst.converged.mean())
            text += f" {where}"
            if failed < fits[label]:
                text += f", at worst {rate}{_at(summary, cell)}"
        empty = sum(int((~one.estimated).sum()) for _, one in ran)
        yield text + (f"; {empty:,} of these fits gave no estimate." if empty else ".")
    if len(failing) > _NAMED:
        rates = (f"{k} ({percent(counts[k].total() / fits[k])})" for k in failing[_NAMED:])
        yield f"Fits also failed for {_join(rates)}."
    if not failing:
        yield "Every fit converged."
    elif len(failing) < len(counts):
        sound = [label for label in counts if label not in failing]
        yield f"{_names(sound) if len(sound) < 3 else 'Every other method'} always converged."


def _cautions(summary: Summary) -> Iterator[str]:
    flattered = [(cell, one) for cell in summary.cells for one in cell.ranking.flattered]
    if flattered:
        cell, one = min(flattered, key=lambda item: item[0].ranking.pairs[item[1]].rmse_ratio.value)
        level = "within Monte Carlo error of" if cell.ranking.pairs[one].tied else "below"
        yield (
            f"{one.label} shows an RMSE {level} the best{_at(summary, cell)}, but "
            f"{percent(1 - one.converged.mean())} of its fits failed, so it is not ranked."
        )
    fewer = {
        one.label: len(one)
        for cell in summary.cells
        for one in cell.outcomes
        if len(one) < COMPARABLE * max(map(len, cell.outcomes))
    }
    if fewer:
        named = _join((f"{label} (n = {n:,})" for label, n in fewer.items()), most=_NAMED)
        yield f"{named} ran on fewer samples, and {_be(list(fewer))} compared on those alone."
    missing = [text for texts in summary.frame["warnings"] for text in texts if UNRECORDED in text]
    for label, count in Counter(text.partition(UNRECORDED)[0] for text in missing).items():
        example = next(text for text in missing if text.startswith(label + UNRECORDED))
        yield f"In {count:,} successful fit{'s' * (count > 1)}, {example.rstrip('.')}."
    yield from _selection(summary)
    yield from _lesser_solutions(summary, "npl", "the best NPL fixed point")
    yield from _lesser_solutions(summary, "mle", "the highest likelihood")


def _selection(summary: Summary) -> Iterator[str]:
    """The clearest case in which converged and failed fits differ in their mean."""
    cases = []
    for cell in summary.cells:
        for label, method in cell.methods.items():
            one = method.outcomes
            groups = one.converged, ~one.converged & one.estimated
            if min(map(sum, groups)) < 5:
                continue
            for name in cell.compared:
                a, b = (moments.mean(one.errors(name)[group]) for group in groups)
                t = abs(a.value - b.value) / (math.hypot(a.mcse, b.mcse) or math.inf)
                biases = method.converged[name].bias.value, method.overall[name].bias.value
                if t > 4:  # strict, since every cell, method and parameter is a candidate
                    cases.append((t, label, name, _at(summary, cell), *biases))
    if cases:
        _, label, name, where, converged, overall = max(cases)
        yield (
            f"Convergence selects samples: the bias of {label} in {name}{where} is "
            f"{converged:.3g} over those on which it converged, and {overall:.3g} over all."
        )


def _lesser_solutions(summary: Summary, kind: str, best: str) -> Iterator[str]:
    short, converged = Counter[str](), Counter[str]()
    for one in (one for cell in summary.cells for one in cell.outcomes if one.method.kind == kind):
        solved = (one.frame["status"] == "converged").to_numpy()
        short[one.label] += int((solved & (one[f"reaches_{kind}"] == 0)).sum())
        converged[one.label] += int(solved.sum())
    if +short:
        cases = (f"{k} ({n:,} of {converged[k]:,})" for k, n in (+short).most_common())
        named = _join(cases, most=_NAMED)
        yield f"Some converged fits fall short of {best} on their sample: {named}."
