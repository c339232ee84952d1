"""Faucet's configuration as settings, held against a plain reading of Faucet's rules."""

from ipaddress import ip_address, ip_network
from itertools import product
from random import Random

import pytest
import yaml

from netmodel import InputError, settings_from_faucet
from netmodel.shared import read_settings
from signalbox import check_file
from tests.controller_apps.stations import fits

VIDS = (10, 20, 30)
ADDRESSES = {
    4: ["10.0.10.5", "10.0.10.200", "10.0.20.5", "10.0.30.5", "192.0.2.1"],
    6: ["fd00:10::5", "fd00:20::5", "fd00:30::5"],
}
PREFIXES = {
    4: ["10.0.0.0/16", "10.0.10.0/24", "10.0.10.128/255.255.255.128", "10.0.20.5", "0.0.0.0/0"],
    6: ["fd00::/16", "fd00:10::/64", "fd00:20::5"],
}
MACS = ["02:00:00:00:00:01", "02:00:00:00:00:02"]
TYPES = {4: 0x800, 6: 0x86DD}
METER = {"meter_id": 1, "entry": {"flags": ["KBPS"], "bands": [{"type": "DROP", "rate": 2000}]}}


def random_rule(random, exact):
    rule = {}
    if random.random() < 0.8:
        version = random.choice([4, 6])
        rule["eth_type"] = TYPES[version]
        for end in (x for x in ("src", "dst") if random.random() < 0.3):
            rule[f"ipv{version}_{end}"] = random.choice(PREFIXES[version])
        if protocol := random.choice([None, 6, 17, 1 if version == 4 else 58]):
            rule["ip_proto"] = protocol
        if protocol in (6, 17) and random.random() < 0.6:
            rule[f"{'tcp' if protocol == 6 else 'udp'}_dst"] = random.choice([22, 53])
    if random.random() < 0.2:
        rule["vlan_vid"] = random.choice(VIDS)
    if not exact and random.random() < 0.3:
        rule["eth_src"] = random.choice(MACS)
    if not exact and random.random() < 0.1:
        rule = {"eth_type": random.choice([0x88B6, 0x8847])}
    passing = [{"allow": 1}, {"allow": 1}, {"mirror": 9}, {"allow": 1, "meter": "slow"}]
    dropping = [{"allow": 0}, {"meter": "slow"}, {"allow": 0, "mirror": 9}]
    return {"rule": {**rule, "actions": dict(random.choice(passing + dropping))}}


def random_config(random, exact):
    """An `exact` one has nothing that access rules cannot say."""

    def some_acls(key, chance):
        return {key: random.sample("abc", random.randint(1, 2))} if random.random() < chance else {}

    def port(chance):
        native, *others = random.sample(VIDS, 3)
        tagged = {"tagged_vlans": others[: random.randint(1, 2)]} if random.random() < 0.5 else {}
        return {"native_vlan": f"v{native}", **tagged, **some_acls("acls_in", chance)}

    acls = {x: [random_rule(random, exact) for _ in range(random.randint(1, 4))] for x in "abc"}
    for rules in (x for x in acls.values() if random.random() < 0.6):
        rules.append({"rule": {"actions": {"allow": 1}}})
    vlans = {
        f"v{vid}": {
            "vid": vid,
            "faucet_vips": [f"10.0.{vid}.1/24", f"fd00:{vid}::1/64"],
            **some_acls("acls_in", 0.5),
            **some_acls("acls_out", 0 if exact else 0.3),
        }
        for vid in VIDS
    }
    vlans["v10"]["routes"] = [{"route": {"ip_dst": "0.0.0.0/0", "ip_gw": "10.0.10.254"}}]
    dps = {}
    for dpid in (1, 2):
        shared = some_acls("dp_acls", 0.3)
        ports = {n: port(0 if shared else 0.7) for n in (1, 2, 3)} | {9: {"output_only": True}}
        dps[f"s{dpid}"] = {"dp_id": dpid, "interfaces": ports, **shared}
    routers = {
        f"r{n}": {"vlans": random.sample(sorted(vlans), 2)} for n in range(random.randint(0, 2))
    }
    return {"vlans": vlans, "acls": acls, "dps": dps, "routers": routers, "meters": {"slow": METER}}


def random_packet(random):
    """In Faucet's words."""
    packet = {"eth_src": random.choice(MACS), "eth_type": random.choice([0x88B6, 0x8847])}
    if version := random.choice([4, 4, 4, 6, 6, None]):
        protocol = random.choice([6, 17, 1 if version == 4 else 58])
        packet |= {"eth_type": TYPES[version], "ip_proto": protocol}
        packet |= {f"ipv{version}_{x}": random.choice(ADDRESSES[version]) for x in ("src", "dst")}
        if protocol in (6, 17):
            packet[f"{'tcp' if protocol == 6 else 'udp'}_dst"] = random.choice([22, 53, 80])
    return packet


def acl_actions(config, names, packet, overridden=None):
    """None if the packet is dropped."""
    for rule in (x["rule"] for name in names for x in config["acls"][name]):
        if all(
            key in packet and ip_address(packet[key]) in ip_network(value)
            if key.startswith("ipv")
            else packet.get(key) == value
            for key, value in rule.items()
            if key not in ("actions", overridden)
        ):
            return (
                rule["actions"]
                if rule["actions"].get("allow", "mirror" in rule["actions"])
                else None
            )
    return None if names else {}


def faucet_does(config, dpid, number, tag, packet):
    """A packet for another subnet goes to the gateway."""
    switch = config["dps"][f"s{dpid}"]
    port = switch["interfaces"].get(number, {})
    if "native_vlan" not in port or (tag and tag not in port.get("tagged_vlans", ())):
        return "deny"
    home = f"v{tag}" if tag else port["native_vlan"]
    way_out = home
    if target := packet.get("ipv4_dst", packet.get("ipv6_dst")):
        way_out = "v10" if target == "192.0.2.1" else f"v{target[5:7]}"
    routers = [x["vlans"] for x in config["routers"].values()]
    vlans, first = config["vlans"], port.get("acls_in", switch.get("dp_acls", ()))
    steps = [
        acl_actions(config, first, {**packet, "vlan_vid": tag}),
        acl_actions(config, vlans[home].get("acls_in", ()), packet, "vlan_vid"),
        {} if way_out == home or any(home in x and way_out in x for x in routers) else None,
        acl_actions(config, vlans[way_out].get("acls_out", ()), packet, "vlan_vid"),
    ]
    if None in steps:
        return "deny"
    return next((x for x in ("meter", "mirror") if any(x in step for step in steps)), "allow")


def settings_do(settings, dpid, number, tag, packet):
    at = {"dpid": hex(dpid), "port": number}
    homes = [x["id"] for x in settings["vlans"] if at in x.get("tagged" if tag else "untagged", ())]
    if tag and tag not in homes:
        return "deny"
    vlan = tag or next(iter(homes), None)
    fields = {
        "protocol": {6: "tcp", 17: "udp"}.get(packet.get("ip_proto"), "icmp"),
        "source_ip": packet.get("ipv4_src", packet.get("ipv6_src")),
        "target_ip": packet.get("ipv4_dst", packet.get("ipv6_dst")),
        "target_port": packet.get("tcp_dst", packet.get("udp_dst")),
    }
    for rule in (x for x in settings["access"] if at in x.get("ports", [at])):
        match = rule.get("match", {})
        if (
            fits(match, vlan=vlan, **fields)
            if fields["source_ip"]
            else match in ({}, {"vlan": vlan})
        ):
            return rule["action"]
    return "allow"


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 100), marks=pytest.mark.thorough)]
)
def test_the_settings_never_allow_what_faucet_drops_and_agree_where_they_can(write, exact, seeds):
    seen = set()
    for seed in seeds:
        config = random_config(random := Random(seed), exact)
        carried = settings_from_faucet(write("faucet.yaml", yaml.safe_dump(config)))
        for *place, _ in product((1, 2), (1, 2, 3, 4), (None, None, *VIDS), range(5)):
            packet = random_packet(random)
            theirs = faucet_does(config, *place, packet)
            ours = settings_do(carried.settings, *place, packet)
            assert ours == theirs or (theirs != "deny" and not exact), (seed, place, packet)
            if ours != theirs:
                assert any("eth_" in x or "acls_out" in x for x in carried.differences)
            seen.add(ours)
    assert seen == {"allow", "deny", "meter", "mirror"}


SITE = """\
include: [rules.yaml]
vlans:
  staff:
    vid: 0x0a
    faucet_vips: [10.0.10.1/24, "fe80::1/64", "fd00:10::1/64"]
    routes:
      - route: {ip_dst: 0.0.0.0/0, ip_gw: 10.0.10.254}
      - route: {ip_dst: "::/0", ip_gw: "fe80::fe"}
      - route: {ip_dst: 192.0.2.0/24, ip_gw: 10.0.20.9}
  guests: {vid: 20, faucet_vips: [10.0.20.1/24], max_hosts: 5}
  twin: {vid: 40, faucet_vips: [10.0.20.2/24]}
dps:
  hall:
    dp_id: 0x2a
    interface_ranges:
      1-4,7: {native_vlan: staff, tagged_vlans: [20, 30]}
    interfaces:
      desk: {number: 1, tagged_vlans: [], acl_in: edge}
      2: {enabled: false}
      3: {dot1x: true}
      4: {lacp: 1}
      tap: {number: 8, mirror: [7]}
"""
RULES = "acls:\n  edge:\n    - rule: {%s}\n    - rule: {actions: {allow: True}}\n"
PASSING = "actions: {allow: 1}"


@pytest.fixture
def carry(write):
    def carry(rule=PASSING, site=SITE, more=""):
        write("rules.yaml", RULES % rule + more)
        carried = settings_from_faucet(write("faucet.yaml", site), "settings.yaml")
        assert check_file("settings.yaml") == "settings"
        return carried

    return carry


def at(*numbers):
    return [{"dpid": "0x2a", "port": number} for number in numbers]


def test_switches_vlans_and_routes(carry, tmp_path):
    carried = carry()
    assert carried.settings["switches"] == [{"dpid": "0x2a", "name": "hall", "mirror_port": 8}]
    gateways = ["10.0.10.1/24", "fd00:10::1/64"]
    assert carried.settings["vlans"] == [
        {"id": 10, "name": "staff", "gateways": gateways, "untagged": at(1, 7)},
        {"id": 20, "name": "guests", "gateways": ["10.0.20.1/24"], "tagged": at(7)},
        {"id": 30, "tagged": at(7)},
        {"id": 40, "name": "twin"},
    ]
    assert carried.settings["routes"] == [
        {"prefix": "0.0.0.0/0", "via": "10.0.10.254"},
        {"prefix": "::/0", "via": "fe80::fe", "vlan": 10},
    ]
    for words in (
        "line 5: vlans.staff.faucet_vips[1]: is left out: fe80::1/64 is link-local",
        "line 9: vlans.staff.routes[2].route: is left out: no gateway of this router reaches",
        "line 10: vlans.guests.max_hosts: has no counterpart",
        "line 11: vlans.twin.faucet_vips[0]: is left out: it overlaps 10.0.20.0/24 of VLAN 20",
        "line 20: dps.hall.interfaces.3.dot1x: 802.1X is not spoken, so the port is shut",
        "line 21: dps.hall.interfaces.4.lacp: ",
        "line 22: dps.hall.interfaces.tap.mirror: only what comes in",
    ):
        [line] = (x for x in carried.differences if words in x)
        assert f"# - {line}\n" in (tmp_path / "settings.yaml").read_text()


V4 = {"target_ip": "0.0.0.0/0"}
DNS = "dl_type: 0x800, nw_proto: 17, udp_dst: 53, "
DNS_MATCH = {"protocol": "udp", "target_port": 53, **V4}
METERS = """\
meters:
  bits: {entry: {flags: KBPS, bands: [{type: DROP, rate: 1500}]}}
  packets: {entry: {flags: [PKTPS], bands: [{type: DROP, rate: 1000}]}}
"""


@pytest.mark.parametrize(
    ("rule", "match", "action", "words"),
    [
        ("nw_src: 10.1.2.3/16", {"source_ip": "10.1.0.0/16"}, "deny", None),
        ("dl_type: 2048, ip_dscp: 46", {"dscp": 46, **V4}, "deny", None),
        ("nw_src: 10.0.0.0/0.0.0.255", V4, "deny", "this nw_src, so it denies more"),
        ("dl_type: 0x800, tcp_dst: 1024/1024", {"protocol": "tcp", **V4}, "deny", "this tcp_dst"),
        ("icmpv4_type: 8", {"protocol": "icmp", **V4}, "deny", "this icmpv4_type"),
        ("dl_type: 0x86dd, ip_proto: 1", {"target_ip": "::/0"}, "deny", "this ip_proto"),
        ("dl_src: '02:00:00:00:00:01'", None, "deny", "denies more: all packets"),
        (DNS + "actions: {output: {port: tap}}", DNS_MATCH, "deny", "cannot be redirected"),
        (DNS + "actions: {allow: 1, output: [swap_vid: 20]}", DNS_MATCH, "deny", "or rewritten"),
        (DNS + "actions: {allow: 1, ct: {table: 0}}", DNS_MATCH, "deny", "not tracked"),
        (DNS + "actions: {mirror: tap}", DNS_MATCH, "mirror", None),
        (DNS + "actions: {allow: 1, meter: bits}", DNS_MATCH, 1.5, None),
        (DNS + "actions: {allow: 1, meter: packets}", DNS_MATCH, 0.512, "as 64 bytes"),
        (DNS + "actions: {mirror: desk}", None, None, "no copies are made"),
        ("eth_type: 0x806", None, None, "always pass"),
        ("icmpv6_type: 135", None, None, "always pass"),
    ],
)
def test_one_rule(carry, rule, match, action, words):
    carried = carry(rule, more=METERS)
    rules = [x for x in carried.settings["access"] if x["name"] == "edge rule 1"]
    found = [(x.get("match"), x.get("rate_mbps", x["action"])) for x in rules]
    assert found == [(match, action)] * bool(action)
    said = [x for x in carried.differences if "rules.yaml line" in x]
    assert [words in x for x in said] == [True] * bool(words)


def test_a_name_cannot_break_out_of_its_comment(carry, tmp_path):
    carry(site=SITE.replace("guests:", '"x\\nplan: other.json\\u2028method: exact #":'))
    settings = read_settings(tmp_path / "settings.yaml")
    assert (settings.plan, settings.method) == (None, "balanced")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("acl_in: edge", "acl_in: egde", 'line 18: .*no ACL "egde"; did you mean "edge"'),
        ("native_vlan: staff", "native_vlan: stuff", 'line 16: .*no VLAN "stuff"'),
        ("vid: 40", "vid: 20", "line 11: vlans.twin: two VLANs have the id 20"),
        ("vid: 40", "vid: 4095", "from 1 to 4094"),
        ("10.0.20.2/24", "10.0.20/24", "line 11: .*should be an address"),
        ("ip_gw: 10.0.10.254", "ip_gw: there", "line 7: .*should be an IP address"),
        ("[rules.yaml]", "[other.yaml]", "may hold ACLs: other.yaml"),
        ("dp_id: 0x2a", "dp_id: 0x2a\n    dp_acls: [edge]", "no ACL on a port of a switch with"),
        ("{enabled: false}", "{<<: [{acl_in: edge}]}", "merge one mapping"),
        (SITE, "links: [{source: a, target: b}]", "only Faucet's configuration gives settings"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(carry, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        carry(site=SITE.replace(old, new))
    assert not (tmp_path / "settings.yaml").exists()


def test_no_file_that_is_read_is_overwritten(carry):
    carry()
    with pytest.raises(InputError, match="a file to be read"):
        settings_from_faucet("faucet.yaml", "rules.yaml")


def test_acls_between_switches_are_reported(carry):
    site = """\
include: [rules.yaml]
dps:
  a: {dp_id: 1, dp_acls: [edge], interfaces: {1: {stack: {dp: b, port: 1}}}}
  b:
    dp_id: 2
    interfaces:
      1: {stack: {dp: a, port: 1}, acl_in: edge}
      2: {tagged_vlans: [10], acl_in: edge}
"""
    said = carry(site=site).differences
    places = [x.partition(":")[0] for x in said if "packets from other switches" in x]
    assert places == [f"faucet.yaml line {number}" for number in (3, 7, 8)]
    assert any("carries all VLANs, with no ACL" in x for x in said)
