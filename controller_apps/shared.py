"""What Signalbox's other packages use of `controller_apps`. It is not promised to users."""

from controller_apps._cluster.member import Member
from controller_apps._cluster.store import TooLarge
from controller_apps._core import messages
from controller_apps._core.addresses import GATEWAY
from controller_apps._core.context import log
from controller_apps._core.headers import UNTAGGED, Headers
from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._openflow.wire import burst_kbit
from controller_apps._planning.desk import Desk
from controller_apps._planning.job import Answer, Job, Planner
from controller_apps._planning.loop import Loop
from controller_apps._site_checks import site_warnings
from controller_apps._startup import check_settings

__all__ = [
    "GATEWAY",
    "UNTAGGED",
    "Answer",
    "Controller",
    "Desk",
    "Headers",
    "Job",
    "Loop",
    "Member",
    "Planner",
    "Port",
    "TooLarge",
    "burst_kbit",
    "check_settings",
    "log",
    "messages",
    "site_warnings",
]
