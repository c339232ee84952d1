"""What Signalbox's other packages use of `emulation`. It is not promised to users."""

from emulation._emulate import needs
from emulation._machine import check_machine
from emulation._report import describe
from emulation._scenario import SCENARIO_KEYS, FlowSpec

__all__ = ["SCENARIO_KEYS", "FlowSpec", "check_machine", "describe", "needs"]
