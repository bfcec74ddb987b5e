"""report.html: one page that shows what happened in a run, and needs no script or network."""

from .page import write_report

__all__ = ["write_report"]
