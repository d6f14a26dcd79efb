"""A study as one self-contained HTML page. It needs the `plot` extra."""

from ._page import write_report

__all__ = ["write_report"]
