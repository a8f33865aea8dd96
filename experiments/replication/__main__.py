"""Run studies in full, keep their summaries in experiments/results, and update the manual.

python -m experiments.replication [STUDY ...]
"""

import argparse
import shutil
from pathlib import Path

import pandas as pd

import mpec_npl as mn
from experiments.pages import fill
from experiments.replication import blocks, published
from mpec_npl.study.design.specification import studies
from mpec_npl.study.store.reader import read_fits

DOCS = Path(__file__).parents[2] / "docs"


def keep(name, folder):
    """Write a finished study's report, and keep what the manual shows of it."""
    print(mn.Report(folder).write())
    tables = {"summary": pd.read_csv(folder / "summary.csv").dropna(axis=1, how="all")}
    if (published.FOLDER / f"{name}.csv").exists():
        tables["comparison"] = published.compare(read_fits(folder))
    (blocks.RESULTS / name).mkdir(parents=True, exist_ok=True)
    for stem, table in tables.items():
        table.to_csv(blocks.RESULTS / name / f"{stem}.csv", index=False, float_format="%.5g")
    if name == "am2019_radii":
        shutil.copy(folder / "figures" / "radii.svg", DOCS / "figures" / "radii.svg")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[s for s in studies() if s != "demo"])
    parser.add_argument("--folder", type=Path, default=Path("results"), help="for the full results")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for name in arguments.studies:
        keep(name, mn.run(name, arguments.folder / name, workers=arguments.workers))
    tables = blocks.every_block()
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if (filled := fill(text, tables)) != text:
            page.write_text(filled, encoding="utf-8")


if __name__ == "__main__":
    main()
