"""One table, in every format that an economist prints. Text from users stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from mpec_npl.errors import unknown
from mpec_npl.lettering import for_console, latex, width
from mpec_npl.lettering import printable as printable
from mpec_npl.storage import plain, replacing

if TYPE_CHECKING:
    import pandas as pd


SUFFIXES = {".tex": "latex", ".html": "html", ".md": "markdown", ".csv": "csv", ".txt": "text"}


class Number(NamedTuple):
    """A value and how to print it. NaN prints as `missing`."""

    value: float
    template: str = "{:z.4f}"
    missing: str = "–"

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return self.missing
        if abs(self.value) >= 1e10:
            return re.sub(r"{.*}", f"{self.value:.3e}", self.template)
        return self.template.format(self.value)


def significant(
    value: float, beside: float = 0.0, decimals: int = 5, around: str = "{}", missing: str = "–"
) -> Number:
    """A number in the units of a regressor: 0.10432, or 1.0432e-07 where decimals would hide it.

    `beside` is a number of the same units, such as its standard error: next to 0.02, a value of
    0.00001 is plainly about zero. `around` wraps the digits, as "({})" does.
    """
    size = max(abs(value), abs(beside) if math.isfinite(beside) else 0)
    hidden = 0 < size < 10.0 ** max(-decimals, min(-3, 2 - decimals))
    digits = f"{{:z.{max(decimals - 1, 1)}e}}" if hidden else f"{{:z.{decimals}f}}"
    return Number(value, around.replace("{}", digits), missing)


Cell: TypeAlias = str | Number


def escape_latex(cell: Cell) -> str:
    """A cell as LaTeX. A number gets a true minus sign, powers of ten and raised stars."""
    text = latex(str(cell))
    if not isinstance(cell, Number):
        return text
    text = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r"$\\times$10\\textsuperscript{\1\2}", text)
    text = re.sub(r"({\*})+$", r"\\textsuperscript{\g<0>}", text)
    return re.sub(r"(?<![-\w])-(?=\d)", "$-$", text)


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
        """Aligned plain text. Letters that the console lacks are spelt out, as θ is by theta."""

        def shown(cell: Cell) -> str:
            return for_console(printable(str(cell)))

        lines = [list(map(shown, row)) for row in [self.header, *self.rows]]
        widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        text = [shown(self.title)] if self.title else []
        for k, line in enumerate(lines):
            pads = (" " * (room - width(cell)) for cell, room in zip(line, widths, strict=True))
            cells = (
                line[j] + pad if j < self.labels else pad + line[j] for j, pad in enumerate(pads)
            )
            text += [rule] * (k == 1 or k - 1 in self.rules) + ["  ".join(cells).rstrip()]
        return "\n".join([*text, rule, *map(shown, self.notes)])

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

    def to_csv(self) -> str:
        """The header and the rows as printed, with no title or notes."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [str(c) if isinstance(c, Number) else escape_spreadsheet(printable(c)) for c in row]
            for row in [self.header, *self.rows]
        )
        return text.getvalue().rstrip("\n")

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: the `rows` as printed, and their unrounded `values`, null for text."""
        return {
            "title": self.title,
            "header": list(self.header),
            "rows": [[str(cell) for cell in row] for row in self.rows],
            "values": plain([[getattr(cell, "value", None) for cell in row] for row in self.rows]),
            "notes": list(self.notes),
        }

    def save(self, path: str | Path) -> None:
        """Write the format that the suffix names: .tex, .html, .md, .csv or .txt."""
        if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
            raise unknown("suffix of a table", suffix, SUFFIXES)
        # The mark tells spreadsheets and browsers that the file is UTF-8.
        encoding = "utf-8-sig" if suffix in (".csv", ".html") else "utf-8"
        with replacing(path) as draft:
            draft.write_text(getattr(self, f"to_{SUFFIXES[suffix]}")() + "\n", encoding=encoding)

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
