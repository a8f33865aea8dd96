"""The site's navigation: under each heading of index.md, the pages that its table lists."""

import re

PAGE = re.compile(r"^\| \[(.*?)\]\((\S+)\.md\)", re.MULTILINE)


def add_navigation(app, name, source):
    if name != "index":
        return
    for section in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        heading = section.partition("\n")[0]
        pages = "\n".join(f"{title} <{page}>" for title, page in PAGE.findall(section))
        source[0] += f"\n```{{toctree}}\n:caption: {heading}\n:hidden:\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", add_navigation)
