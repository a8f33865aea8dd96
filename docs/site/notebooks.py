"""Tutorials: each page is run as a notebook, shown with its output and offered for download.

A `python` block is a cell, and one that starts with `# file: NAME` writes that file. A `console`
block holds one command for the shell. A cell that fails or warns is a warning of the build.
"""

import logging
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.util.logging import getLogger

BLOCK = re.compile(r"(^```(?:python|console)\n.*?^```\n)", re.DOTALL | re.MULTILINE)
#: Data that the project does not ship. A tutorial that names them is run only if they are here.
CLUBS = Path(__file__).parents[3] / "shared" / "data" / "wholesale_clubs"
DOWNLOADS = "clubstore_county.csv", "ptrans.txt"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
QUIET = logging.Logger("kernel", logging.WARNING)

logger = getLogger(__name__)


def cell(part):
    if not BLOCK.fullmatch(part):
        # The notebook lies beside the page on the site, where links lead to HTML.
        return new_markdown_cell(re.sub(r"(\]\([^):]+)\.md\b", r"\1.html", part.strip()))
    fence, *lines, _ = part.replace("\\\n", "").splitlines()
    if fence == "```console":
        lines = [f"!{' '.join(line[2:].split())}" for line in lines if line.startswith("$ ")]
    elif lines[0].startswith("# file: "):
        lines[0] = f"%%writefile {lines[0].removeprefix('# file: ')}"
    return new_code_cell("\n".join(lines))


def execute(notebook, files):
    """Run the notebook in a folder that holds only those files."""
    cells, notebook.cells = notebook.cells, []
    for own in cells:  # a kernel goes on after a command has failed
        check = [new_code_cell("assert _exit_code == 0, 'A command failed.'")]
        notebook.cells += [own, *(check if own.source.startswith("!") else [])]
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        NotebookClient(
            notebook,
            log=QUIET,
            timeout=300,
            record_timing=False,
            coalesce_streams=True,
            extra_arguments=["--log-level=ERROR", "--colors=nocolor"],
            resources={"metadata": {"path": folder}},
        ).execute()
    notebook.cells = cells


def shown(output):
    """One output of a cell, as MyST."""
    data = output.get("data", {})
    if "image/png" in data:
        image = f'<img alt="The figure" src="data:image/png;base64,{data["image/png"].strip()}">'
        return f'```{{raw}} html\n<div class="output">{image}</div>\n```\n'
    if "text/html" in data:
        return f'```{{raw}} html\n<div class="output">{data["text/html"]}</div>\n```\n'
    text = (output.get("text") or data["text/plain"]).replace("\r", "").rstrip()
    return f"````{{code-block}} text\n:class: output\n\n{text}\n````\n"


def run_tutorial(app, name, source):
    if not name.startswith("tutorials/"):
        return
    parts = [part for part in BLOCK.split(source[0]) if part.strip()]
    notebook = new_notebook(cells=[*map(cell, parts)], metadata={"kernelspec": KERNEL})
    files = [CLUBS / file for file in DOWNLOADS if file in source[0]]
    link = f'<a href="{Path(name).name}.ipynb" download>Download this page as a notebook.</a>'
    if all(file.exists() for file in files):
        try:
            execute(notebook, files)
        except CellExecutionError as error:
            logger.warning("%s", error, location=name)
            return
    else:
        link += " It is shown without output, because this site was built without its data."
    for k, own in enumerate(notebook.cells):
        outputs = [] if own.source.startswith("%%writefile") else own.get("outputs", [])
        for output in outputs:
            if output.get("name") == "stderr":
                logger.warning("%s", output.text, location=name)
        parts[k] = "\n".join([parts[k], *map(shown, outputs)])
    title, _, text = "\n".join(parts).partition("\n")
    source[0] = f'{title}\n\n<p class="notebook">{link}</p>\n{text}'
    target = Path(app.outdir, f"{name}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


def setup(app):
    app.connect("source-read", run_tutorial)
