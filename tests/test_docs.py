"""The manual's examples run. A block that starts with `# file: NAME` is written to that file.

The tutorials are run when the site is built.
"""

import re
import shlex
from pathlib import Path

import pytest

from mpec_npl.cli.app import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if file := re.match(r"# file: (\S+)", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ mpec-npl (.*)", code.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_in_the_index():
    listed = re.findall(r"\]\((\S+\.md)\) \|", (ROOT / "docs/index.md").read_text("utf-8"))
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[2:] + TUTORIALS]
    assert sorted([*listed, "index.md"]) == sorted(pages)


def test_the_clubs_take_under_thirty_lines():
    code = "".join(
        code for kind, code in blocks(ROOT / "docs/tutorials/clubs.md") if kind == "python"
    )
    assert len(code.splitlines()) < 30
