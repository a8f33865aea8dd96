"""A report's content, and its forms as HTML, LaTeX and Markdown."""

import base64
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple, TypeAlias

from mpec_npl.report.findings import Finding
from mpec_npl.tables import Table, escape_latex, escape_markdown, printable

#: The folder of the figures, within the report's own.
FIGURES = "figures"
# What a page holds, since LaTeX neither breaks a table nor narrows it.
_PAGE_ROWS, _PAGE_CHARACTERS = 44, 112
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,graphicx}"""


class Picture(NamedTuple):
    """A figure that has been saved as NAME.svg and NAME.pdf."""

    name: str
    title: str
    caption: str


Block: TypeAlias = Table | Picture


class Section(NamedTuple):
    """Tables and figures under a heading. The page shows a folded one on request."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Document:
    """A title, the findings, and the evidence for them."""

    title: str
    introduction: Sequence[str]
    findings: Sequence[Finding]
    sections: Sequence[Section]

    def to_html(self, folder: Path) -> str:
        """One page that needs no other file. Its figures are read from `folder`."""
        from jinja2 import Environment, StrictUndefined

        def image(picture: Picture) -> str:
            # As an image, an SVG can neither run a script nor restyle the page.
            content = (folder / FIGURES / f"{picture.name}.svg").read_bytes()
            return f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"

        environment = Environment(
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=lambda value: printable(value, "\n") if type(value) is str else value,
        )
        environment.tests["picture"] = lambda block: isinstance(block, Picture)
        template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        return environment.from_string(template).render(document=self, image=image, lines=_lines)

    def to_markdown(self) -> str:
        """Markdown that shows the SVG figures."""
        parts = [f"# {escape_markdown(self.title)}", *map(_paragraph, self.introduction)]
        parts.append(
            "\n".join(f"- **{f.topic}.** {_paragraph(*f.sentences)}" for f in self.findings)
        )
        for section in self.sections:
            parts.append(f"## {escape_markdown(section.title)}")
            for block in section.blocks:
                if isinstance(block, Table):
                    parts.append(block.to_markdown())
                else:
                    title, caption = map(escape_markdown, (block.title, block.caption))
                    parts += [f"![{title}]({FIGURES}/{block.name}.svg)", f"**{title}.** {caption}"]
        return "\n\n".join(parts) + "\n"

    def to_latex(self) -> str:
        """An article, from which a paper can take any `table` or `figure` as it stands."""
        parts = [_PREAMBLE, r"\begin{document}", rf"\section*{{{escape_latex(self.title)}}}"]
        parts += map(_prose, self.introduction)
        parts += [rf"\paragraph{{{f.topic}.}} {_prose(*f.sentences)}" for f in self.findings]
        for section in self.sections:
            parts.append(rf"\subsection*{{{escape_latex(section.title)}}}")
            for block in section.blocks:
                if isinstance(block, Table):
                    parts += map(_latex_table, _pages(block))
                else:
                    parts.append(_latex_figure(block))
            parts.append(r"\clearpage")
        return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _paragraph(*texts: str) -> str:
    return escape_markdown(" ".join(" ".join(texts).split()))


def _prose(*texts: str) -> str:
    return escape_latex(" ".join(" ".join(texts).split()))


def _lines(table: Table) -> list[list[tuple[str, str]]]:
    """The rows as pairs of a value and its standard error, which the page prints on one line."""
    lines: list[list[tuple[str, str]]] = []
    for row in ([str(cell) for cell in row] for row in table.rows):
        row[table.labels :] = (
            text.replace("-", "−", text[:1] == "-") for text in row[table.labels :]
        )
        if lines and not any(row[: table.labels]):
            lines[-1] = [(value, error) for (value, _), error in zip(lines[-1], row, strict=True)]
        else:
            lines.append([(value, "") for value in row])
    return lines


def _pages(table: Table) -> Iterator[Table]:
    """The table in parts that fit a page, cut only above a row that has a name."""
    start = lines = 0
    for k, row in enumerate(table.rows):
        if lines >= _PAGE_ROWS and row[0]:
            yield dataclasses.replace(table, rows=table.rows[start:k], notes=["Continued below."])
            start, lines = k, 0
        lines += 1 + max(len(str(cell)) for cell in row) // 36  # a long text wraps
    yield dataclasses.replace(table, rows=table.rows[start:])


def _latex_table(table: Table) -> str:
    """A table that is too wide gets smaller type and, if it is mostly text, columns that wrap."""
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(len(str(cell)) for cell in column) for column in columns]
    excess = sum(widths) + 3 * len(widths) - _PAGE_CHARACTERS
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}" if excess > 0 else r"\small"
    text = table.to_latex().replace(r"\centering", r"\centering" + size, 1)
    long = [width if width > 24 and j < table.labels else 0 for j, width in enumerate(widths)]
    if excess <= 0 or not any(long) or 2 * table.labels < len(widths):
        return text
    scale = max(sum(long) - excess, 16 * sum(map(bool, long))) / sum(long) / _PAGE_CHARACTERS
    plain = "l" * table.labels + "r" * (len(widths) - table.labels)
    wrapping = "".join(
        rf">{{\raggedright\arraybackslash}}p{{{width * scale:.2f}\linewidth}}" if width else side
        for width, side in zip(long, plain, strict=True)
    )
    return text.replace(f"{{tabular}}{{{plain}}}", f"{{tabular}}{{{wrapping}}}", 1)


def _latex_figure(picture: Picture) -> str:
    size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
    lines = (
        r"\begin{figure}[htbp]",
        r"\centering",
        rf"\includegraphics[{size}]{{{FIGURES}/{picture.name}.pdf}}",
        rf"\caption{{{escape_latex(f'{picture.title}. {picture.caption}')}}}",
        r"\end{figure}",
    )
    return "\n".join(lines)
