"""Measured tables go into the manual between markers, so that no figure is copied by hand."""

import re
from collections.abc import Iterable, Sequence


def fill(text: str, blocks: dict[str, str]) -> str:
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`, for each name given."""
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda m: f"<!-- {m[1]} -->\n{blocks[m[1]]}\n<!-- end -->" if m[1] in blocks else m[0],
        text,
        flags=re.DOTALL,
    )


def markdown_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A pipe table."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
