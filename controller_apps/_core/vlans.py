"""Which ports carry which VLANs.

Inside the network a VLAN's frames always have their tag. Ports that no VLAN names form one more
broadcast domain, without a tag, which is written as None.
"""

from controller_apps._core.addresses import LABEL
from controller_apps._core.ethertypes import VLAN_TAGS
from controller_apps._core.frames import (
    PROBE_ETHERTYPE,
    Frame,
    parse_frame,
    parse_in_vlan,
    with_tag,
)
from controller_apps._core.messages import Port
from netmodel.shared import Settings

_PROBE, _LABEL = PROBE_ETHERTYPE.to_bytes(2, "big"), bytes.fromhex(LABEL.replace(":", ""))


class Vlans:
    """Unless it `is_on`, a tag is part of a frame like any other, and every port carries all."""

    def __init__(self, settings: Settings) -> None:
        self.is_on = bool(settings.vlans)
        self.untagged: dict[Port, int] = {}
        self.members: dict[Port, set[int]] = {}
        for vlan in settings.vlans:
            self.untagged.update((Port(x.dpid, x.port), vlan.id) for x in vlan.untagged)
            for x in (*vlan.untagged, *vlan.tagged):
                self.members.setdefault(Port(x.dpid, x.port), set()).add(vlan.id)

    def parse(self, data: bytes) -> Frame | None:
        return parse_in_vlan(data) if self.is_on else parse_frame(data)

    def carries(self, port: Port, vlan: int | None) -> bool:
        """For a port that leads to hosts."""
        return vlan in self.members.get(port, (None,))

    def coming_in(self, port: Port, data: bytes) -> bytes | None:
        """A host's frame as its switch passes it on, or None if that drops it."""
        if not self.is_on:
            return data
        if (vlan := _tag(data)) is None and (own := self.untagged.get(port)):
            return with_tag(data, own)
        return data if self.carries(port, vlan) else None

    def going_out(self, port: Port, data: bytes) -> bytes | None:
        """A frame as hosts on this port should get it, or None if they should not."""
        if data[12:14] == _PROBE or data[6:8] == _LABEL:
            return data
        if not self.carries(port, vlan := _tag(data)):
            return None
        return data[:12] + data[16:] if vlan and vlan == self.untagged.get(port) else data


def _tag(data: bytes) -> int | None:
    return int.from_bytes(data[14:16], "big") & 0xFFF if data[12:14] in VLAN_TAGS else None
