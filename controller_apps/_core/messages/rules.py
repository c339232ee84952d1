"""Ports, matches, rules and groups."""

from typing import NamedTuple

from controller_apps._core.addresses import PORT
from controller_apps._core.headers import Headers


class Port(NamedTuple):
    switch: int
    number: int


class Match(NamedTuple):
    """OpenFlow match fields, by their OpenFlow names. None matches anything.

    An `eth_src` may have a mask, as in `0e:54:00:00:00:00/ff:ff:00:00:00:00`.
    """

    in_port: int | None = None
    eth_src: str | None = None
    eth_dst: str | None = None
    eth_type: int | None = None
    headers: Headers | None = None  # their `version` stands in for `eth_type`


class Slot(NamedTuple):
    """A rule's identity on a switch: writing to a slot replaces what it held."""

    table: int
    priority: int
    match: Match


class Place(NamedTuple):
    switch: int
    slot: Slot


ADMIT, FORWARD = 0, 1  # the two tables
# With access rules or VLANs a switch has a front: its table 0, and one of the `ACCESS_TABLES`. Our
# two then stand this far behind it, and we know its table 0 as `PORTS`.
ACCESS_TABLES, BEHIND_FRONT, PORTS = (2, 3), 4, 254
# As `Slot.table`: the rule is a switch's branch of a shared tree. The switch holds it as a group,
# whose number is the slot's priority, so that all the hosts at the tree's root share it.
BRANCHES = 255
TO_CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE  # the port of a switch's own network stack
MAX_XID = 0x7FFFFFFF
# As `Rule.goto`: someone gave a rule of ours instructions that we never write.
GARBLED = -1
OUR_GROUPS, OUR_TREES = range(0x53420000, 0x53428000), range(0x53428000, 0x53430000)
# Switches often number their meters from 1 to a few thousand, so ours cannot keep further apart.
OUR_METERS, ACCESS_METERS = range(100, 0x10000), range(1000, 1400)


class Send(NamedTuple):
    """Send a copy of a packet out of a port, with these addresses."""

    port: int
    source: str
    target: str


class Rule(NamedTuple):
    """Without `output`, `goto`, `sends` or a `tree`, a rule drops.

    `backup` stands in for a dead `output`, and `fallback` for the last of `sends`. These two may
    differ in an address only where one of them has a port's. `ReadCounters` reads the rules that
    are `watched`, and the first rule of each flow.

    A rule with a `tree` does what the switch's branch of that tree does. A branch may `spread`
    packets over more ports beside its `output`.

    A rule that `routes` lowers the TTL first. Only as a switch holds it may a rule give the packet
    a `tag`, send its last `pops` copies without one, or have both an `output` and a `goto`.
    """

    slot: Slot
    output: int | None = None
    backup: int | None = None
    goto: int | None = None
    idle_s: int = 0
    sends: tuple[Send, ...] = ()
    meter: int | None = None
    watched: bool = False
    fallback: Send | None = None
    tree: int | None = None
    spread: tuple[int, ...] = ()
    routes: bool = False
    tag: int | None = None
    pops: int = 0

    @property
    def starts_plain_flow(self) -> bool:
        return self.idle_s > 0 and self.slot.table in (FORWARD, BEHIND_FRONT + FORWARD)

    @property
    def failover(self) -> "Failover | None":
        in_port = self.slot.match.in_port
        if self.fallback:
            first, second = self.sends[-1], self.fallback
            sets = _port_addresses(first), _port_addresses(second)
            turns = second.port == in_port, first.port == in_port
            return Failover(first.port, second.port, *turns, *sets)
        if self.backup is None or self.output is None or self.slot.table == BRANCHES:
            return None
        return Failover(self.output, self.backup, self.backup == in_port)

    @property
    def ways(self) -> tuple[int, ...]:
        """A branch's ports, with its backup last."""
        return tuple(filter(None, (self.output, *self.spread, self.backup)))

    @property
    def group_addresses(self) -> tuple[str, str]:
        """With a `fallback`: the source and the target to set before the group takes over."""
        assert self.fallback
        first, second = self.sends[-1], self.fallback
        return (
            second.source if first.source.startswith(PORT) else first.source,
            second.target if first.target.startswith(PORT) else first.target,
        )


Addresses = tuple[str | None, str | None]  # the source and the target to set, if any


def _port_addresses(send: Send) -> Addresses:
    source, target = (mac if mac.startswith(PORT) else None for mac in send[1:])
    return source, target


class Failover(NamedTuple):
    """A fast-failover group. OpenFlow must be told if a bucket's port is the one a packet came by.

    A bucket that leads into a legacy segment sets a port's address, but never one of a flow's own.
    So flows can share the group.
    """

    output: int
    backup: int
    turns_back: bool
    output_turns_back: bool = False
    output_sets: Addresses = (None, None)
    backup_sets: Addresses = (None, None)
