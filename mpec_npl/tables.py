"""One table, in every format that an economist prints. Text from users stays text in each."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import pandas as pd


class Number(NamedTuple):
    """A value and how to print it. NaN prints as `missing`."""

    value: float
    template: str = "{:z.4f}"
    missing: str = "–"

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return self.missing
        if abs(self.value) >= 1e10:
            return f"{self.value:.3e}"
        return self.template.format(self.value)


Cell: TypeAlias = str | Number

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "–": "--", "−": "$-$", "×": r"$\times$", "±": r"$\pm$", "≤": r"$\le$",
    "≥": r"$\ge$", "θ": r"$\theta$", "Ψ": r"$\Psi$", "Λ": r"$\Lambda$", "Γ": r"$\Gamma$",
    "α": r"$\alpha$", "β": r"$\beta$", "δ": r"$\delta$", "ρ": r"$\rho$", "χ": r"$\chi$",
}  # fmt: skip


def printable(text: str, keep: str = "") -> str:
    """Text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def escape_latex(cell: Cell) -> str:
    """A cell as LaTeX, with a true minus sign in numbers."""
    text = "".join(_LATEX.get(c, c) for c in printable(str(cell)))
    return re.sub(r"(?<![-\w])-(?=\d)", "$-$", text) if isinstance(cell, Number) else text


def escape_markdown(cell: Cell) -> str:
    """A cell as Markdown. An underscore inside a word needs no escape."""
    special = r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])"
    return html.escape(re.sub(special, r"\\\g<0>", printable(str(cell))), quote=False)


def escape_spreadsheet(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


@dataclass(frozen=True, repr=False)
class Table:
    """A table that prints as text, and shows as HTML in a notebook.

    The first `labels` columns name the rows. `rules` are the rows that get a line above them. A row
    whose labels are empty holds the standard errors of the row above.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    title: str = ""
    notes: Sequence[str] = ()
    rules: Sequence[int] = ()
    labels: int = 1

    def __repr__(self) -> str:
        return self.to_text()

    def to_text(self) -> str:
        """Aligned plain text."""
        lines = [[printable(str(cell)) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        text = [printable(self.title)] if self.title else []
        for k, line in enumerate(lines):
            cells = (
                cell.ljust(width) if j < self.labels else cell.rjust(width)
                for j, (cell, width) in enumerate(zip(line, widths, strict=True))
            )
            text += [rule] * (k == 1 or k - 1 in self.rules) + ["  ".join(cells).rstrip()]
        return "\n".join([*text, rule, *map(printable, self.notes)])

    def to_markdown(self) -> str:
        """A pipe table, with the notes below it."""
        header, *rows = (" | ".join(map(escape_markdown, row)) for row in [self.header, *self.rows])
        sides = "|".join(":--" if j < self.labels else "--:" for j in range(len(self.header)))
        table = "\n".join([f"| {header} |", f"|{sides}|", *(f"| {row} |" for row in rows)])
        title = [f"**{escape_markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, table, *map(escape_markdown, self.notes)])

    def to_latex(self) -> str:
        """A `table` environment. It needs the booktabs package."""
        header, *rows = (
            " & ".join(map(escape_latex, row)) + r" \\" for row in [self.header, *self.rows]
        )
        sides = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [r"\begin{table}[htbp]", r"\centering"]
        lines += [rf"\caption{{{escape_latex(self.title)}}}"] if self.title else []
        lines += [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", header]
        for k, row in enumerate(rows):
            lines += [r"\midrule"] * (k == 0 or k in self.rules) + [row]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if self.notes:
            lines.append(rf"\par\smallskip{{\footnotesize {escape_latex(' '.join(self.notes))}}}")
        return "\n".join([*lines, r"\end{table}"])

    def to_html(self) -> str:
        """An HTML fragment."""

        def line(row: Sequence[Cell], tag: str, ruled: bool) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if j < self.labels else "right"}">'
                f"{html.escape(str(cell))}</{tag}>"
                for j, cell in enumerate(row)
            )
            style = ' style="border-top:1px solid #888"' if ruled else ""
            return f"<tr{style}>{''.join(cells)}</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        body = "\n".join(line(row, "td", k in self.rules) for k, row in enumerate(self.rows))
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        head = line(self.header, "th", False)
        return f"<table>{caption}<thead>{head}</thead>\n<tbody>{body}</tbody></table>{notes}"

    _repr_html_ = to_html

    def to_frame(self) -> "pd.DataFrame":
        """The unrounded values, indexed by the rows' labels."""
        import pandas as pd

        rows = [[cell.value if isinstance(cell, Number) else cell for cell in r] for r in self.rows]
        for above, row in zip(rows, rows[1:], strict=False):  # noqa: RUF007
            if not any(row[: self.labels]):
                row[: self.labels] = [*above[: self.labels - 1], f"se({above[self.labels - 1]})"]
        names = [name or None for name in self.header[: self.labels]]
        index = pd.MultiIndex.from_arrays(
            [[r[j] for r in rows] for j in range(self.labels)], names=names
        )
        return pd.DataFrame(
            [row[self.labels :] for row in rows],
            index=index if self.labels > 1 else index.get_level_values(0),
            columns=list(self.header[self.labels :]),
        )
