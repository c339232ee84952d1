"""What playing a scenario asks of a network. The emulator and the simulation each offer it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from emulation._attachments import Attachment
from emulation._delivery import Delivery, Strain
from emulation._events import Event
from emulation._probes import Probe
from emulation._timeline import Observations
from emulation._trace import Trace
from emulation._transfers import Transfer
from netmodel import Link, Network, Plan

Notify = Callable[[str], None]
# It starts transfers at once. What it returns waits for their end, and gives each arrival's time.
Send = Callable[[Sequence[Transfer]], Callable[[], list[Delivery]]]


class Way(NamedTuple):
    path: tuple[str, ...]
    functions: tuple[str, ...]


class Cable(Protocol):
    link: Link
    position: int  # among the network's links
    cut: bool
    silent: bool


class Bed(Protocol):
    """The network, as `emulation._testbed.Testbed` describes it.

    Each event on a link, a switch or a node has a method of its name too, which takes that thing.
    """

    network: Network
    plan: Plan | None
    homes: dict[str, str]
    in_band: bool

    @property
    def attachments(self) -> Mapping[str, Attachment]: ...

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool: ...
    def graph(self) -> Any: ...
    def home(self, name: str) -> str: ...
    def stranded(self) -> frozenset[str]: ...
    def between(self, first: str, second: str) -> Sequence[Cable]: ...
    def sent_packets(self) -> Mapping[Any, int]: ...
    def node_down(self, name: str) -> None: ...
    def cut_channels(self) -> None: ...
    def controlled(self, patience_s: float) -> list[str]: ...


class NodeEvents(ABC):
    """A bed's events on a node, in terms of those on its switch and its controller."""

    controller: Any

    @abstractmethod
    def switch_down(self, name: str) -> None: ...

    @abstractmethod
    def switch_up(self, name: str) -> None: ...

    def node_down(self, name: str) -> None:
        """Its switch, and the controller that runs there."""
        if name in self.controller.sites:
            self.controller.kill(name)
        self.switch_down(name)

    def node_up(self, name: str) -> None:
        if name in self.controller.sites:
            self.controller.start(name)
        self.switch_up(name)


class Instruments(Protocol):
    """A scenario's traffic on a bed, what is observed of it, and the hold on its controllers.

    `traces` and `probes` follow the scenario's flows. They and `seen` exist once it is `probing`.
    """

    traces: Sequence[Trace]
    probes: Sequence[Probe]
    seen: Observations

    def now(self) -> float:
        """On the probes' clock."""

    def probing(self) -> AbstractContextManager[None]: ...
    def live_sites(self) -> Collection[str]: ...
    def protected_flows(self) -> int: ...
    def control(self, event: Event) -> None:
        """Play an event on controllers or on etcd."""

    def move_host(self, host: str, to: str) -> None: ...
    def set_function(self, name: str, node: str, working: bool) -> None: ...
    def apply_plan(self, plan: Plan) -> bool:
        """Say whether a controller ran, and took it."""

    def change_settings(self, settings: Mapping[str, Any]) -> None:
        """Put these in the place of the scenario's `controller`, as SIGHUP does."""

    def proposals(self) -> list[dict[str, Any]]:
        """As the API lists them."""

    def plan_in_force(self) -> Plan | None: ...
    def send(self, transfers: Sequence[Transfer]) -> Callable[[], list[Delivery]]: ...
    def start_traffic(self) -> float:
        """Start the scenario's own transfers, and return the time that theirs count from."""

    def tend_traffic(self) -> bool:
        """Call this now and then. It says whether any of them has yet to end."""

    def stop_traffic(self) -> tuple[list[Delivery], Strain]: ...
    def ways(self, flows: Sequence[int]) -> list[Way | None]:
        """Those that the probes of the flows at these positions take now."""
