"""Moved to `design`."""

from mpec_npl.study.design.specification import Study, studies

__all__ = ["Study", "studies"]
