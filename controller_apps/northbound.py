"""Write your own Ryu app on top of Signalbox. docs/apps.md has an example.

An `App` hears of switches, links, hosts, flows and proposals, reads the network as a graph, and
submits intents. A `PlanningApp` keeps a part of the plan fit for the live network. Starting either
starts `controller_apps.fabric` too. Handlers run on the controller's event loop, so they must not
compute for long.
"""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import networkx as nx

from controller_apps._api import shapes, traffic
from controller_apps._api.live import Live, Refusal
from controller_apps._engine.export import live_graph
from controller_apps._news import FlowEvent, HostEvent, LinkEvent, ProposalEvent, SwitchEvent
from controller_apps._openflow import framework
from controller_apps._planning.desk import Proposal
from controller_apps._planning.job import Planner
from netmodel import Goal, InputError, Match, Survey
from netmodel.shared import Document, MatchKeys

__all__ = [
    "App",
    "FlowEvent",
    "HostEvent",
    "Intent",
    "LinkEvent",
    "PlanningApp",
    "Proposal",
    "ProposalEvent",
    "SwitchEvent",
    "on",
]

_FABRIC = "controller_apps.fabric"
_Handler = TypeVar("_Handler", bound=Callable[..., None])


@dataclass(frozen=True)
class Intent:
    """Lay a flow's rules now, and keep them while it is idle.

    Each host is given by its MAC address, its IP address, or its switch if that has no other. An
    address that is in several VLANs is written as MAC.VLAN, or settled by the match's `vlan`.
    `rate_mbps` is booked on every link, and `failover` lays backup paths. Without them, the
    controller's settings hold.
    """

    source: str
    target: str
    match: Match | None = None
    rate_mbps: float | None = None
    failover: bool | None = None


def on(*events: type) -> Callable[[_Handler], _Handler]:
    """Have a method called with each event of these kinds. It is Ryu's `set_ev_cls`."""
    decorator: Callable[[_Handler], _Handler] = framework.handler.set_ev_cls(list(events))
    return decorator


class App(framework.App):  # type: ignore[misc]
    """Its methods work from `start` on. Those that change something raise `InputError`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        required = vars(sys.modules[cls.__module__]).setdefault("_REQUIRED_APP", [])
        required += [_FABRIC] * (_FABRIC not in required)

    def is_leader(self) -> bool:
        """True for a lone controller, and for one member of a cluster. Each runs every app."""
        return self._live().controller.context.leads

    def graph(self) -> nx.MultiDiGraph:
        """The switches by name, with an edge for each direction of each link that works.

        A node has its `dpid`, the MAC addresses of its `hosts`, and `rule_ms`. An edge's key is the
        port that it leaves by. It has `capacity_mbps`, `load_mbps`, `booked_mbps` and `flows`.
        """
        return live_graph(self._live().controller)

    def survey(self) -> Survey:
        """The live network as the planners take it. Traffic is followed from the first call on."""
        return self._live().desk.snapshot().survey()

    def submit(self, intent: Intent) -> None:
        """It replaces one for the same hosts and match, and lasts as an HTTP request does."""
        keys = {**vars(intent), "match": intent.match.as_dict() if intent.match else None}
        self._change(traffic.add_flow, Document("intent", keys).parse(shapes.NewFlow))

    def withdraw(self, intent: Intent) -> None:
        """If the flow still sends, it goes on like any other."""
        match = MatchKeys(**intent.match.as_dict() if intent.match else {})
        self._change(traffic.withdraw_flow, intent.source, intent.target, match)

    def proposals(self) -> list[Proposal]:
        """The oldest first."""
        return self._live().desk.proposals()

    def apply(self, proposal: Proposal) -> None:
        self._change(lambda live: live.desk.apply(proposal.id))

    def undo(self, proposal: Proposal) -> None:
        """Return to the plan before it. Only the last one that was applied can be undone."""
        self._change(lambda live: live.desk.undo(proposal.id))

    def _live(self) -> Live:
        """No property: Ryu reads all of those as it makes an app."""
        if (fabric := framework.app_manager.lookup_service_brick("Fabric")) is None:
            raise InputError(f"{self.name} needs the app {_FABRIC}, which has not started")
        live: Live = fabric._live
        return live

    def _change(self, function: Callable[..., object], *arguments: Any) -> None:
        try:
            self._live().change(function, *arguments)
        except Refusal as refusal:
            raise InputError(str(refusal)) from None


class PlanningApp(App):
    """Calls its `planners` on the live network, and proposes what they return.

    Each is a function of a `netmodel.Survey` and its goal's arguments that returns a
    `netmodel.Change` or None. It runs in another process, so it must be found by its module's name.
    Those that the settings' `replan` names run, or else the first.
    """

    planners: ClassVar[Mapping[str, Planner]] = {}

    def goal(self, planner: str) -> Goal:
        """How a planner is to work. Override this for one of your own."""
        return self._live().settings.replan.goal(planner)
