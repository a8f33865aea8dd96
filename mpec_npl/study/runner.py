"""Moved to `execution`."""

from mpec_npl.study.execution.runner import run

__all__ = ["run"]
