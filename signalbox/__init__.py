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
from signalbox._compare.experiment import Comparison, compare
from signalbox._compare.runs import Run
from signalbox._compare.summary import Estimate, Summary
from signalbox._demo import full_demo_scenario
from signalbox._report import render_report

__all__ = [
    "Comparison",
    "Estimate",
    "Run",
    "Summary",
    "apply_proposal",
    "check_file",
    "compare",
    "fetch_proposals",
    "fetch_status",
    "fetch_trace",
    "full_demo_scenario",
    "render_report",
    "undo_proposal",
]
