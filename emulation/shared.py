"""What Signalbox's other packages use of `emulation`. It is not promised to users."""

from emulation._emulate import needs
from emulation._flow_spec import FlowSpec
from emulation._machine import check_machine
from emulation._record import make_record
from emulation._report import describe, judge
from emulation._result_file import is_result, read_result
from emulation._scenario_file import SCENARIO_KEYS
from emulation._timeline import Happening, Observations, build_timeline
from emulation._trace import Trace

__all__ = [
    "SCENARIO_KEYS",
    "FlowSpec",
    "Happening",
    "Observations",
    "Trace",
    "build_timeline",
    "check_machine",
    "describe",
    "is_result",
    "judge",
    "make_record",
    "needs",
    "read_result",
]
