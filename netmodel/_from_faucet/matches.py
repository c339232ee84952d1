"""Read which packets a rule of Faucet's is for."""

import re
from ipaddress import ip_network
from typing import Any, NamedTuple

from netmodel._from_faucet.policy import ALL, ICMP, Packets, Prefix
from netmodel._labs.faucet_config import number_in
from netmodel._labs.values import Value

_NO_MATCH = ("rule", "actions", "cookie", "description")
_OLD_NAMES = {
    "dl_type": "eth_type",
    "dl_vlan": "vlan_vid",
    "nw_proto": "ip_proto",
    "nw_src": "ipv4_src",
    "nw_dst": "ipv4_dst",
}
_VERSIONS = {0x800: 4, 0x86DD: 6}
_ARP = 0x806
_NEIGHBOUR_DISCOVERY = (133, 135, 136)
_PROTOCOLS = {"tcp": 6, "udp": 17, "sctp": 132, "icmpv4": 1, "icmpv6": 58}
_ENDS = {"src": "source", "dst": "target"}
_TAG_PRESENT = 0x1000


class Fit(NamedTuple):
    """`packets` hold all that the rule is for, and more if some fields are `unmatched`.

    `is_exempt` packets pass all access rules, and a rule that `is_not_ip` has no `packets`.
    """

    packets: tuple[Packets, ...]
    unmatched: tuple[str, ...] = ()
    in_port: int | None = None
    is_exempt: bool = False
    is_not_ip: bool = False


def read_fit(rule: Value, *, overridden: str, has_ports: bool) -> Fit:
    """Faucet sets the field `overridden` itself. `in_port` can be read only if it `has_ports`."""
    fields = {_OLD_NAMES.get(k, k): x for k, x in rule.items() if k not in _NO_MATCH}
    fields.pop(overridden, None)
    values: dict[str, Any] = {}

    def put(key: str, value: object, field: Value) -> None:
        if values.setdefault(key, value) != value:
            raise field.error(f"does not fit the {key} that the rule's other fields give")

    if "eth_type" in fields:
        field = fields.pop("eth_type")
        if (kind := number_in(field.text, field)) not in _VERSIONS:
            return Fit((), is_exempt=kind == _ARP, is_not_ip=kind != _ARP)
        values["version"] = _VERSIONS[kind]
    if "icmpv6_type" in fields and _exact(fields["icmpv6_type"]) in _NEIGHBOUR_DISCOVERY:
        return Fit((), is_exempt=True)
    unmatched, in_port = [], None
    for key, field in fields.items():
        layer, _, end = key.partition("_")
        if layer in _PROTOCOLS:
            put("protocol", _PROTOCOLS[layer], field)
        if layer.endswith(("v4", "v6")):
            put("version", int(layer[-1]), field)
        if found := _read_field(key, layer, end, field):
            put(*found, field)
        elif not (key == "in_port" and has_ports and (in_port := _exact(field))):
            unmatched.append(field.place[-1])
    packets = _by_version(Packets(**values))
    # In a match, protocol 1 stands for the ICMP of either version.
    if len(possible := [x for x in packets if x[:2] != (6, ICMP[4])]) < len(packets):
        packets = (*possible, packets[-1]._replace(protocol=None))
        unmatched.append("ip_proto")
    return Fit(packets, tuple(map(str, unmatched)), in_port)


def _read_field(key: str, layer: str, end: str, field: Value) -> tuple[str, object] | None:
    """As one of the values of `Packets`, if there is one for it."""
    if layer in ("ipv4", "ipv6") and end in _ENDS:
        prefix = _prefix(field, int(layer[-1]))
        return (f"{_ENDS[end]}_ip", prefix if prefix.prefixlen else None) if prefix else None
    if key == "vlan_vid":
        vid = _exact(field) or 0
        # In quotes, a hexadecimal id without the bit for "tagged" means something else.
        vid = vid - _TAG_PRESENT if "x" in field.word else vid
        return ("vlan", vid) if 0 < vid < 4095 else None
    if layer in ("tcp", "udp", "sctp") and end in _ENDS:
        name, largest = f"{_ENDS[end]}_port", 65_535
    elif key in ("ip_proto", "ip_dscp"):
        name, largest = ("protocol", 255) if key == "ip_proto" else ("dscp", 63)
    else:
        return None
    if "/" in field.text and name.endswith("_port"):
        return None
    if (number := number_in(field.text, field)) > largest:
        raise field.error(f"should be from 0 to {largest}, not {number}")
    return name, number


def _exact(field: Value) -> int | None:
    """None for a name, or a number with a mask."""
    is_number = re.fullmatch("0x[0-9a-f]{1,8}|[0-9]{1,10}", field.text.lower())
    return number_in(field.text, field) if is_number else None


def _prefix(field: Value, version: int) -> Prefix | None:
    """None if its mask is no prefix's."""
    address, _, mask = field.text.partition("/")
    try:
        length = mask
        if mask and not mask.isdecimal():
            bits = ip_network(mask)
            digits = f"{int(bits.network_address):0{bits.max_prefixlen}b}"
            if "01" in digits:
                return None
            length = str(digits.count("1"))
        prefix = ip_network(f"{address}/{length}" if mask else address, strict=False)
    except ValueError:
        prefix = None
    if prefix is None or prefix.version != version or "%" in address:
        raise field.error(f'should be an IPv{version} address or prefix, not "{field.text[:60]}"')
    return prefix


def _by_version(packets: Packets) -> tuple[Packets, ...]:
    if packets.version or packets._replace(vlan=None) == ALL:
        return (packets,)
    return packets._replace(version=4), packets._replace(version=6)
