"""The `signalbox` command, and the report. Each subcommand is a thin call to one function."""

from signalbox import _clock  # noqa: F401 - first, to time the loading of the rest
from signalbox._check import check_file
from signalbox._client import (
    apply_proposal,
    fetch_proposals,
    fetch_status,
    fetch_trace,
    undo_proposal,
)
from signalbox._demo import full_demo_scenario
from signalbox._report import render_report

__all__ = [
    "apply_proposal",
    "check_file",
    "fetch_proposals",
    "fetch_status",
    "fetch_trace",
    "full_demo_scenario",
    "render_report",
    "undo_proposal",
]
