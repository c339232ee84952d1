"""The `signalbox` command, and the report. Each subcommand is a thin call to one function."""

from signalbox._report import render_report

__all__ = ["render_report"]
