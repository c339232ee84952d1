"""Prove a network's behaviour with real packets, on Mininet and Open vSwitch."""

from emulation._emulate import emulate
from emulation._machine import EmulationError
from emulation._record import InputFile, Record
from emulation._report import (
    EventReport,
    FloodReport,
    FlowReport,
    LinkReport,
    ProposalReport,
    RateReport,
    Report,
    TransferReport,
)
from emulation._result_file import load_result
from emulation._scenario import Scenario
from emulation._scenario_file import demo_scenario, load_scenario
from emulation._timeline import LinkLoad, Outage, PathChange, PlayedEvent, RuleChanges, Timeline

__all__ = [
    "EmulationError",
    "EventReport",
    "FloodReport",
    "FlowReport",
    "InputFile",
    "LinkLoad",
    "LinkReport",
    "Outage",
    "PathChange",
    "PlayedEvent",
    "ProposalReport",
    "RateReport",
    "Record",
    "Report",
    "RuleChanges",
    "Scenario",
    "Timeline",
    "TransferReport",
    "demo_scenario",
    "emulate",
    "load_result",
    "load_scenario",
]
