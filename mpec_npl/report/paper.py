"""Several results side by side, as a paper prints them."""

import math
from collections.abc import Iterable, Mapping, Sequence

from mpec_npl.errors import InputError, check_count, unknown
from mpec_npl.estimation.result import Result
from mpec_npl.tables import Cell, Number, Table, significant

_LEVELS = (0.1, 0.05, 0.01)


def table(
    results: Mapping[str, Result] | Iterable[Result] | Result,
    *,
    headings: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    stars: bool = False,
    title: str = "",
    notes: Sequence[str] = (),
) -> Table:
    """A column for each result, whatever its model, sample or method.

    Args:
        results: The results, or a dict of them by heading.
        headings: One for each column. The default is (1), (2) and so on, over a row of methods.
        labels: What to call parameters. Those that are named here come first, in this order.
        digits: The decimals of estimates. One that they would hide is written with a power of ten.
        stars: Whether to mark estimates that differ from zero at 10%, 5% and 1%.
        title: The caption.
        notes: Further notes below the table.

    Returns:
        A table with `to_latex`, `to_html`, `to_markdown`, `to_csv`, `to_frame` and `save`.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> result = mn.estimate(problem, problem.simulate(500, seed=0), "npl")
        >>> mn.table({"Baseline": result}, labels={"rn": "Rivals"}).to_frame().index[0]
        'Rivals'
    """
    check_count("digits", digits, 0, 12)
    columns, given = _read_results(results, headings)
    labels = dict(labels or {})
    estimated = list(dict.fromkeys(name for result in columns for name in result.theta))
    for name in labels.keys() - {*estimated, *(name for r in columns for name in r.fixed)}:
        raise unknown("parameter", name, estimated)
    rows: list[list[Cell]] = []
    for name in dict.fromkeys([*labels, *estimated]):
        estimates, errors = zip(*(_cells(r, name, digits, stars) for r in columns), strict=True)
        rows.append([str(labels.get(name, name)), *estimates])
        rows += [["", *errors]] * any(map(str, errors))
    rule = len(rows)
    if not given or len({result.method for result in columns}) > 1:
        rows.append(["Method", *(result.method for result in columns)])
    rows.append(["Observations", *(Number(result.observations, "{:,}") for result in columns)])
    logliks = (result.loglik if result.success else math.nan for result in columns)
    rows.append(["Log-likelihood", *(Number(v, f"{{:z.{min(digits, 2)}f}}") for v in logliks)])
    header = given or [f"({k + 1})" for k in range(len(columns))]
    below = [*_notes(columns, header), *["* p < 0.1, ** p < 0.05, *** p < 0.01."] * stars]
    below += [notes] if isinstance(notes, str) else notes
    return Table(["", *header], rows, title, below, [rule])


def _read_results(
    results: object, headings: Sequence[str] | None
) -> tuple[list[Result], list[str]]:
    if isinstance(results, Mapping):
        headings, results = headings or list(results), results.values()
    columns = list(results) if isinstance(results, Iterable) else [results]
    checked = [result for result in columns if isinstance(result, Result)]
    if not checked or len(checked) < len(columns):
        raise InputError("results must be a list or a dict of what mpec_npl.estimate gives.")
    given = [headings] if isinstance(headings, str) else [str(text) for text in headings or ()]
    if given and len(given) != len(checked):
        raise InputError(
            f"There are {len(given)} headings for {len(checked)} results. Give one each."
        )
    return checked, given


def _cells(result: Result, name: str, digits: int, stars: bool) -> tuple[Cell, Cell]:
    """A parameter's estimate, and below it its standard error or why it has none."""
    if name in result.fixed:
        return significant(result.fixed[name], 0, digits), "(fixed)"
    if name not in result.theta:
        return "", ""
    if not result.success or name in result.unidentified:
        return Number(math.nan), "(not identified)" * result.success
    value, se = result.theta[name], result.se[name]
    p = math.erfc(abs(value / se) / math.sqrt(2)) if se > 0 else 1
    marks = "*" * sum(stars and p < level for level in _LEVELS)
    lacking = "(on a bound)" * (name in result.on_bound)
    return significant(value, se, digits, "{}" + marks), significant(se, 0, digits, "({})", lacking)


def _notes(results: list[Result], headings: list[str]) -> list[str]:
    """Each note once, with the columns that it concerns unless those are all."""
    concerned: dict[str, list[str]] = {}
    for heading, result in zip(headings, results, strict=True):
        variance = result.variance_note().replace("errors:", "errors in parentheses:")
        failure = "" if result.success else f"No estimate ({result.status})."
        for note in filter(None, [variance, failure, *result.warnings]):
            concerned.setdefault(note, []).append(heading)
    return [
        note if len(own) == len(results) else f"{', '.join(own)}: {note}"
        for note, own in concerned.items()
    ]
