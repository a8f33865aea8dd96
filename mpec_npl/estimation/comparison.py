"""Results side by side."""

from collections.abc import Iterable, Iterator

from mpec_npl.errors import InputError
from mpec_npl.estimation.result import Result
from mpec_npl.estimators import registry
from mpec_npl.tables import Cell, Number, Table

_FIGURES = {
    "loglik": "{:z.4f}",
    "pseudo_loglik": "{:z.4f}",
    "residual": "{:.1e}",
    "iterations": "{:d}",
    "seconds": "{:.3f}",
    "setup_seconds": "{:.3f}",
}


class Comparison:
    """Results in order, which print side by side. Index it by position or by method.

    Args:
        results: At least one `Result`.

    Example:
        >>> import mpec_npl as mn
        >>> problem = mn.load("three_firm_entry")
        >>> found = mn.compare(problem, problem.simulate(500, seed=1), ["pml", "mle"])
        >>> found["mle"].loglik >= found[0].loglik
        True
    """

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = list(results)
        if not self._results:
            raise InputError("There is nothing to compare. Name at least one method.")

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __getitem__(self, key: int | str) -> Result:
        if isinstance(key, str):
            by_method = {result.method: result for result in reversed(self._results)}
            if key not in by_method and key.partition(":")[0] in registry.METHODS:
                key = registry.describe(registry.method(key))  # which leaves defaults out
            return by_method[key]
        return self._results[key]

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def summary(self) -> Table:
        """The results side by side.

        Returns:
            A table with a column for each result, and standard errors in parentheses.
        """
        rows: list[list[Cell]] = []
        for name in dict.fromkeys(name for result in self for name in result.theta):
            pairs = [r.cells(name, "({})") if name in r.theta else ("", "") for r in self]
            rows.append([name, *(estimate for estimate, _ in pairs)])
            if any(str(se) for _, se in pairs):
                rows.append(["", *(se for _, se in pairs)])
        rule = len(rows)
        rows.append(["status", *(str(result.status) for result in self)])
        for name, template in _FIGURES.items():
            rows.append([name, *(Number(getattr(result, name), template) for result in self)])
        concerned: dict[str, list[str]] = {}
        for result in self:
            for remark in filter(None, [result._overidentification(), *result.remarks()]):
                concerned.setdefault(remark, []).append(result.method)
        notes = list(dict.fromkeys(filter(None, (result.variance_note() for result in self))))
        notes += [f"{', '.join(methods)}: {remark}" for remark, methods in concerned.items()]
        return Table(["", *(result.method for result in self)], rows, notes=notes, rules=[rule])
