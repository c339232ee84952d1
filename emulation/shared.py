"""What Signalbox's other packages use of `emulation`. It is not promised to users."""

from emulation._attachments import RESERVED_PORTS, Attachment, with_members
from emulation._bed import NodeEvents, Way
from emulation._delivery import Delivery, Strain
from emulation._emulate import needs, writable_log
from emulation._events import Event, planned_functions
from emulation._facts import known_facts, told_flows
from emulation._flow_spec import FlowSpec
from emulation._hosts import named_hosts, own_hosts
from emulation._machine import check_machine
from emulation._measure import measure
from emulation._probes import Probe
from emulation._record import Engine, framework_versions, make_record
from emulation._report import describe
from emulation._result_file import is_result, read_result
from emulation._scale import at_scale
from emulation._scenario_file import SCENARIO_KEYS
from emulation._timeline import Observations
from emulation._trace import Trace
from emulation._transfers import FRAME_BYTES, Transfer, phase_of

__all__ = [
    "FRAME_BYTES",
    "RESERVED_PORTS",
    "SCENARIO_KEYS",
    "Attachment",
    "Delivery",
    "Engine",
    "Event",
    "FlowSpec",
    "NodeEvents",
    "Observations",
    "Probe",
    "Strain",
    "Trace",
    "Transfer",
    "Way",
    "at_scale",
    "check_machine",
    "describe",
    "framework_versions",
    "is_result",
    "known_facts",
    "make_record",
    "measure",
    "named_hosts",
    "needs",
    "own_hosts",
    "phase_of",
    "planned_functions",
    "read_result",
    "told_flows",
    "with_members",
    "writable_log",
]
