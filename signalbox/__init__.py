"""The `signalbox` command, and the report. Each subcommand is a thin call to one function."""

from signalbox import _clock  # noqa: F401 - first, to time the loading of the rest
from signalbox._check import check_file
from signalbox._client import fetch_status, fetch_trace
from signalbox._report import render_report

__all__ = ["check_file", "fetch_status", "fetch_trace", "render_report"]
