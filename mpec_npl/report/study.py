"""A study's report, from its store alone."""

import dataclasses
from pathlib import Path
from typing import Any

from mpec_npl.report.design_tables import setting
from mpec_npl.report.findings import findings
from mpec_npl.report.records import cell_record, time_records, write_csv_files
from mpec_npl.report.runtime_tables import Runtimes
from mpec_npl.report.study_tables import estimates, overview, rejections
from mpec_npl.storage import plain, replacing
from mpec_npl.study.statistics.summary import summarise
from mpec_npl.study.store.reader import read_fits
from mpec_npl.tables import Table, printable

_FORMAT, _VERSION = "mpec-npl summary", 1


class Report:
    """What the study in a folder has found so far. It prints as its tables and findings.

    Args:
        folder: The folder that `run` or `bench` was given.
        run: The number of an earlier run into it, from 1, whose fits a change has since replaced.
            Its files are written to the folder `run-N` within.

    Example:
        >>> import mpec_npl as mn
        >>> keys = {"formulation": "duopoly_entry", "markets": 500, "replications": 2}
        >>> report = mn.Report(mn.run(mn.Study(methods=["pml"], **keys), "duopoly", workers=1))
        >>> len(report.to_dict()["cells"])
        1
    """

    def __init__(self, folder: str | Path, *, run: int | None = None) -> None:
        folder = Path(folder).expanduser()
        self._summary = summarise(read_fits(folder, run))
        self._folder = folder if run is None else folder / f"run-{run}"

    def __repr__(self) -> str:
        return "\n\n".join([*map(repr, self.tables()), "\n".join(self.findings())])

    def findings(self) -> list[str]:
        """Which method is most accurate, which is fastest and which fails where, in sentences."""
        summary = self._summary
        found = Runtimes(summary).findings() if summary.fits.timed else findings(summary)
        return [printable(text) for finding in found for text in finding.sentences]

    def tables(self) -> list[Table]:
        """For each cell, the methods side by side, and then any quantities and tests.

        After `bench`, the times by method and size.
        """
        summary = self._summary
        if summary.fits.timed:
            return Runtimes(summary).by_size()
        tables = []
        for cell in summary.cells:
            table = overview(cell)
            if len(summary.fits.cells) == 1:
                title = f"{summary.fits.formulation}: {setting(summary) or cell.cell.label}"
                table = dataclasses.replace(table, title=title)
            tables += [table, *(estimates(cell, label) for label in cell.cell.quantities)]
            tables += filter(None, [rejections(cell)])
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The findings and statistics as strict JSON."""
        fits = self._summary.fits
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "name": fits.name,
            "formulation": fits.formulation,
            "seed": fits.seed,
            "fits": len(fits.frame),
            "missing": fits.missing,
            "findings": self.findings(),
            "cells": [cell_record(cell) for cell in self._summary.cells],
            "times": [
                row for cell in self._summary.cells for row in time_records(self._summary, cell)
            ],
        }
        return dict(plain(content))

    def write(self) -> Path:
        """Write every form of the report into the study's folder, and return report.html's path."""
        from mpec_npl.report.outline import compose  # imports Matplotlib, which is slow

        write_csv_files(self._summary, self._folder)
        document = compose(self._summary, self._folder)
        texts = {
            "report.tex": document.to_latex(),
            "report.md": document.to_markdown(),
            "report.html": document.to_html(self._folder),
        }
        for name, text in texts.items():
            with replacing(self._folder / name) as draft:
                draft.write_text(text, encoding="utf-8")
        return self._folder / "report.html"
