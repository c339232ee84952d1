"""Prove a network's behaviour with real packets, on Mininet and Open vSwitch."""

from emulation._emulate import emulate
from emulation._machine import EmulationError
from emulation._report import (
    EventReport,
    FloodReport,
    FlowReport,
    ProposalReport,
    RateReport,
    Report,
)
from emulation._scenario import Scenario, demo_scenario, load_scenario

__all__ = [
    "EmulationError",
    "EventReport",
    "FloodReport",
    "FlowReport",
    "ProposalReport",
    "RateReport",
    "Report",
    "Scenario",
    "demo_scenario",
    "emulate",
    "load_scenario",
]
