"""Read Faucet's VLANs, and which ports are in them."""

from collections.abc import Sequence

from netmodel._errors import unknown
from netmodel._from_faucet.report import Report, is_true, listed
from netmodel._labs.faucet_config import Config, Datapath, Interface, number_in
from netmodel._labs.values import Value

PortKey = tuple[int, int]  # a datapath id and a number

_VLAN_OPTIONS = ("vid", "faucet_vips", "faucet_mac", "routes")
_ACL_OPTIONS = ("acl_in", "acls_in", "acl_out", "acls_out")
_PORT_OPTIONS = ("number", "enabled", "native_vlan", "tagged_vlans", "stack", "output_only")
_SHUT_BY = {
    "dot1x": "802.1X is not spoken",
    "lacp": "LACP is not spoken",
    "loop_protect_external": "ports into one outside network could close a loop",
    "coprocessor": "there are no coprocessors",
}


class Vlans:
    """`entries` and `names` are by VLAN id. `ports` are those that are in a VLAN."""

    def __init__(self, config: Config, datapaths: Sequence[Datapath], report: Report) -> None:
        self._report = report
        self._ids: dict[str, int] = {}
        self.entries: dict[int, Value] = {}
        self.names: dict[int, str] = {}
        self.native: dict[PortKey, int] = {}
        self.tagged: dict[PortKey, list[int]] = {}
        self.ports: list[tuple[Datapath, Interface]] = []
        for key, entry in config.sections["vlans"].items():
            self._add(key, entry)
        for datapath in datapaths:
            for _, port in sorted(datapath.interfaces.items()):
                self._add_port(datapath, port)

    def id_of(self, name: Value) -> int:
        """By name or number. A number needs no entry."""
        if name.text in self._ids:
            return self._ids[name.text]
        if not name.text[:1].isdecimal():
            raise name.error(unknown("VLAN", name.text, self._ids))
        vid = _vid(name.text, name)
        self.entries.setdefault(vid, Value(name.document, None, name.place))
        return vid

    def name_of(self, vid: int) -> str:
        return self.names.get(vid, f"VLAN {vid}")

    def on(self, dpid: int, number: int) -> list[int]:
        native = self.native.get((dpid, number))
        return ([native] if native else []) + self.tagged.get((dpid, number), [])

    def datapaths_of(self, vid: int) -> list[Datapath]:
        found = {x.dpid: x for x, port in self.ports if vid in self.on(x.dpid, port.number)}
        return list(found.values())

    def _add(self, key: str, entry: Value) -> None:
        if not (entry["vid"] or key[:1].isdecimal()):
            raise entry.error('"vid" is missing')
        if (vid := _vid(entry["vid"].text or key, entry)) in self.entries:
            raise entry.error(f"two VLANs have the id {vid}")
        self.entries[vid], self._ids[key] = entry, vid
        if (name := entry["name"].text or key) != str(vid):
            self.names[vid], self._ids[name] = name, vid
        self._report.add_others(entry, (*_VLAN_OPTIONS, *_ACL_OPTIONS))

    def _add_port(self, datapath: Datapath, port: Interface) -> None:
        for entry in port.entries:
            self._report.add_others(entry, (*_PORT_OPTIONS, *_ACL_OPTIONS[:2], *_SHUT_BY, "mirror"))
        if port["enabled"] and not is_true(port["enabled"]):
            return
        for option, reason in _SHUT_BY.items():
            value = port[option]
            if value and (isinstance(value.data, dict) or value.word not in ("0", "false")):
                self._report.add(value, f"{reason}, so the port is shut: it is in no VLAN")
                return
        key = datapath.dpid, port.number
        tagged = sorted(set(map(self.id_of, listed(port["tagged_vlans"]))))
        if port["native_vlan"]:
            self.native[key] = self.id_of(port["native_vlan"])
            if self.native[key] in tagged:
                raise port["native_vlan"].error("is among the port's tagged_vlans too")
        if tagged:
            self.tagged[key] = tagged
        if self.on(*key):
            self.ports.append((datapath, port))


def _vid(text: str, place: Value) -> int:
    if not 0 < (vid := number_in(text, place)) < 4095:
        raise place.error(f"a VLAN's id should be from 1 to 4094, not {vid}")
    return vid
