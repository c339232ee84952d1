"""Read Faucet's ACLs. What an access rule cannot say is denied, and reported."""

from collections.abc import Iterator, Sequence
from typing import Literal

from netmodel._errors import unknown
from netmodel._from_faucet.matches import Fit, read_fit
from netmodel._from_faucet.policy import ALL, OPEN, Meter, Policy, Rule, reachable
from netmodel._from_faucet.report import Report, is_true, listed
from netmodel._from_faucet.vlans import Vlans
from netmodel._labs.faucet_config import Config, Datapath, Interface, number_in
from netmodel._labs.values import Value

_SMALLEST_FRAME_BITS = 64 * 8
_Holder = Literal["port", "datapath", "vlan"]
_OVERRIDDEN = {"port": "in_port", "datapath": "", "vlan": "vlan_vid"}


def acl_names(entry: Value | Interface, way: str) -> list[Value]:
    """Those for the `way` "in" or "out"."""
    one, several = entry[f"acl_{way}"], entry[f"acls_{way}"]
    if one and several:
        raise one.error(f"give acl_{way} or acls_{way}, not both")
    return listed(one or several)


class Acls:
    """`mirror_ports` are by datapath id, and `meters` has the entry of each that is used."""

    def __init__(self, config: Config, vlans: Vlans, report: Report) -> None:
        self._sections, self._vlans, self._report = config.sections, vlans, report
        self._read: dict[object, list[tuple[int | None, Rule]]] = {}
        self._policies: dict[object, Policy] = {}
        self.mirror_ports: dict[int, int] = {}
        self.meters: dict[str, Value] = {}

    def of_port(self, datapath: Datapath, port: Interface) -> Policy:
        """It sees a packet before that gets the tag of the native VLAN."""
        names, shared = acl_names(port, "in"), listed(datapath.entry["dp_acls"])
        if names and shared:
            raise names[0].error("Faucet takes no ACL on a port of a switch with dp_acls")
        native = self._vlans.native.get((datapath.dpid, port.number))
        rules = self._rules(names or shared, "port" if names else "datapath", [datapath])
        own = tuple(
            rule
            for in_port, rule in rules
            if in_port in (None, port.number) and not (native and rule.packets.vlan == native)
        )
        return self._policy(own)

    def of_vlan(self, vid: int, way: str) -> Policy:
        names = acl_names(self._vlans.entries[vid], way)
        rules = self._rules(names, "vlan", self._vlans.datapaths_of(vid))
        return self._policy(tuple(rule for _, rule in rules))

    def can_mirror(self, place: Value, port: str, datapaths: Sequence[Datapath]) -> bool:
        """Make it the `mirror_port` of each switch, if it can be."""
        numbers = {}
        for datapath in datapaths:
            found = datapath.find(port)
            if not found or found["stack"] or self._vlans.on(datapath.dpid, found.number):
                problem = f"{datapath.name} has no such port outside VLANs and stacks"
            elif self.mirror_ports.get(datapath.dpid, found.number) != found.number:
                problem = f"{datapath.name} mirrors to another port, and can have only one"
            else:
                numbers[datapath.dpid] = found.number
                continue
            self._report.add(place, f"no copies are made: {problem}")
            return False
        self.mirror_ports |= numbers
        return bool(numbers)

    def _policy(self, rules: tuple[Rule, ...]) -> Policy:
        if rules not in self._policies:
            self._policies[rules] = reachable(rules) or OPEN
        return self._policies[rules]

    def _rules(
        self, names: Sequence[Value], holder: _Holder, datapaths: Sequence[Datapath]
    ) -> list[tuple[int | None, Rule]]:
        key = tuple(x.text for x in names), holder, tuple(x.dpid for x in datapaths)
        if key not in self._read:
            self._read[key] = list(self._joined(names, holder, datapaths))
        return self._read[key]

    def _joined(
        self, names: Sequence[Value], holder: _Holder, datapaths: Sequence[Datapath]
    ) -> Iterator[tuple[int | None, Rule]]:
        """Several ACLs are one list, with one drop at its end. Each rule has its `in_port`."""
        only_ip = False
        for name, entry in (x for acl in names for x in self._entries(acl)):
            fit = read_fit(entry, overridden=_OVERRIDDEN[holder], has_ports=holder == "datapath")
            rule = self._verdict(entry["actions"], name, datapaths)
            self._report_fit(entry, fit, rule)
            only_ip |= fit.is_not_ip and not rule.allows
            for packets in () if fit.unmatched and rule.allows else fit.packets:
                narrow = only_ip and rule.allows and not packets.version
                for version in (4, 6) if narrow else (packets.version,):
                    yield fit.in_port, rule._replace(packets=packets._replace(version=version))
        if names:
            yield None, Rule(ALL, False, f"end of {names[-1].text}")

    def _entries(self, name: Value) -> Iterator[tuple[str, Value]]:
        if (acl := self._sections["acls"].get(name.text)) is None:
            raise name.error(unknown("ACL", name.text, self._sections["acls"]))
        for number, entry in enumerate(acl["rules"] if isinstance(acl.data, dict) else acl, 1):
            yield f"{name.text} rule {number}", entry["rule"] or entry

    def _report_fit(self, entry: Value, fit: Fit, rule: Rule) -> None:
        cause = f"access rules cannot match this {' and '.join(fit.unmatched) or 'eth_type'}"
        if fit.is_exempt and not rule.only_allows:
            self._report.add(entry, "is left out: ARP and neighbour discovery always pass")
        elif (fit.unmatched or fit.is_not_ip) and rule.allows:
            self._report.add(entry, f"{cause}, so it is left out, and later rules decide")
        elif fit.is_not_ip:
            self._report.add(entry, f"{cause}, so later rules allow only IP and ARP")
        elif fit.unmatched:
            wider = " and ".join(str(x.as_match()) for x in fit.packets)
            self._report.add(entry, f"{cause}, so it denies more: {wider}")

    def _verdict(self, actions: Value, name: str, datapaths: Sequence[Datapath]) -> Rule:
        """A rule drops unless it has `allow`, or else a `mirror`."""
        allow, mirror, output = actions["allow"], actions["mirror"], actions["output"]
        allows = is_true(allow) if allow else bool(mirror)
        steps = {key for step in listed(output) for key, _ in step.items()}
        self._report.add_others(actions, ("allow", "mirror", "meter", "output", "ct"))
        if allows and steps and steps <= {"port", "ports"}:
            self._report.add(output, "these packets are allowed, but not copied to this port")
        elif output:
            self._report.add(output, "packets cannot be redirected or rewritten, so are denied")
            allows = False
        if actions["ct"]:
            self._report.add(actions["ct"], "connections are not tracked, so these are denied")
            allows = False
        if not allows:
            if mirror:
                self._report.add(mirror, "denied packets are not copied")
            return Rule(ALL, False, name)
        mirrors = bool(mirror) and self.can_mirror(mirror, mirror.text, datapaths)
        return Rule(ALL, True, name, self._meter(actions["meter"]), mirrors)

    def _meter(self, name: Value) -> Meter | None:
        if not name:
            return None
        if (meter := self._sections["meters"].get(name.text)) is None:
            raise name.error(unknown("meter", name.text, self._sections["meters"]))
        self.meters[name.text], entry, rates = meter, meter.need("entry"), []
        for band in entry.need("bands"):
            if band["type"].word == "drop":
                rates.append(number_in(band.need("rate").text, band["rate"]))
                self._report.add_others(band, ("type", "rate"))
            else:
                self._report.add(band, "is left out: a meter can only drop")
        bits = 1000
        if any(flag.word == "pktps" for flag in listed(entry["flags"])):
            bits = _SMALLEST_FRAME_BITS
            self._report.add(entry["flags"], "meters count bits, so a packet is taken as 64 bytes")
        return Meter(max(1000, min(rates) * bits) / 1e6, name.text) if rates else None
