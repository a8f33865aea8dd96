"""The manual's examples run. A block that starts with `# file: NAME` is written to that file."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from mpec_npl.cli.app import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DOWNLOADS = ("clubstore_county.csv", "ptrans.txt")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if any(name in code for _, code in blocks(page) for name in DOWNLOADS):
        for name in DOWNLOADS:
            shutil.copy(request.getfixturevalue("shared_data") / "wholesale_clubs" / name, name)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if file := re.match(r"# file: (\S+)", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ mpec-npl (.*)", code.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
