"""The warnings about access rules, and the messages for bad `access`, `vlans` and `routes`."""

from ipaddress import ip_address, ip_network
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core.vlans import Vlans
from controller_apps._intents.hidden import hidden_rules
from controller_apps.shared import check_settings, site_warnings
from netmodel import InputError
from netmodel.shared import Settings
from tests.controller_apps.stations import at, vlan

VLANS = [vlan(10, [1], [2]), vlan(20, [], [2])]
VALUES = {
    "protocol": ["tcp", "udp"],
    "target_ip": ["0.0.0.0/0", "0.0.0.0/1", "128.0.0.0/1", "128.0.0.0/2", "192.0.0.0/2", "::/0"],
    "target_port": [23],
    "vlan": [10, 20],
}
MATCHES = st.fixed_dictionaries({}, optional={k: st.sampled_from(x) for k, x in VALUES.items()})
RULES = st.fixed_dictionaries(
    {
        "action": st.sampled_from(["allow", "deny"]),
        "match": MATCHES,
        "ports": st.sampled_from([[], [], [at(1)], [at(2)], [at(1), at(2)], [at(3)]]),
    }
)
# One of each kind that these rules can tell apart. The first is not IP.
ADDRESSES = list(map(ip_address, ["1.0.0.0", "129.0.0.0", "200.0.0.0", "fd00::1"]))
TRANSPORTS = [*product(["tcp", "udp"], [23, 80]), ("other", None)]
PACKETS = [{}] + [
    {"target_ip": ip, "protocol": protocol, "target_port": port}
    for ip, (protocol, port) in product(ADDRESSES, TRANSPORTS)
]


def fits(rule, switch, packet):
    return (not rule["ports"] or at(switch) in rule["ports"]) and all(
        key in packet and (packet[key] in ip_network(x) if key == "target_ip" else packet[key] == x)
        for key, x in rule["match"].items()
    )


@given(st.lists(RULES, min_size=2, max_size=14), st.booleans())
def test_a_rule_is_hidden_exactly_if_no_packet_meets_it_first(rules, has_vlans):
    entries = [(1, 10), (2, 10), (2, 20), (3, None), (4, None)]
    entries = entries if has_vlans else product([1, 2, 3, 4], [None, 10, 20])
    met = [
        [n for n, rule in enumerate(rules) if fits(rule, switch, packet | {"vlan": tag})]
        for (switch, tag), packet in product(entries, PACKETS)
    ]
    settings = Settings(access=rules, vlans=VLANS * has_vlans)
    hidden = dict(hidden_rules(settings.access, Vlans(settings)))
    assert hidden.keys() == set(range(len(rules))) - {x[0] for x in met if x}
    for position, by in hidden.items():
        assert all(x < position for x in by)
        assert all(set(by).intersection(x) for x in met if position in x)


def deny(**match):
    return {"action": "deny", "match": match}


@pytest.mark.parametrize(
    ("earlier", "last"),
    [
        ([deny(protocol=x) for x in ("tcp", "udp")], deny(source_port=53)),
        ([deny(dscp=x) for x in range(64)], deny(source_ip="10.0.0.0/8")),
        ([deny(source_ip=f"10.0.{x}.0/24") for x in range(256)], deny(source_ip="10.0.0.0/16")),
    ],
)
def test_rules_hide_another_together_and_not_without_any_one(earlier, last):
    [warning] = site_warnings(Settings(access=[*earlier, last]))
    assert f"access rule {len(earlier) + 1} " in warning and "hidden by rules 1, 2" in warning
    assert site_warnings(Settings(access=[*earlier[:-2], earlier[-1], last])) == []


def test_each_warning_names_its_rule_and_cause():
    access = [
        deny(protocol="udp") | {"name": "quiet"},
        deny(protocol="udp", target_port=53),
        deny(vlan=30),
        deny(vlan=20) | {"ports": at(1)},
        {"action": "mirror", "match": {"vlan": 20}},
        {"action": "mirror"},
    ]
    switches = [{"dpid": 2, "mirror_port": 9}, {"dpid": 3, "name": "far"}]
    assert site_warnings(Settings(access=access, vlans=VLANS, switches=switches)) == [
        "access rule 2 (deny udp target_port 53) is hidden by access rule 1 (quiet), and never "
        "decides",
        "access rule 3 (deny vlan 30) matches VLAN 30, which is not under `vlans`, so no packet "
        "fits it",
        "access rule 4 (deny vlan 20) matches a VLAN that none of its `ports` carries, so no "
        "packet fits it",
        "access rule 6 (mirror all packets) copies nothing that comes in at 0x1, far, for want of "
        "a `mirror_port`",
    ]


TEN = "vlans: [{id: 10, gateways: [10.0.0.1/24, 'fd00::1/64']}]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("access: [{action: drop}]", "line 1: access[0].action: should be 'allow', 'deny'"),
        ("access: [{action: deny, protocol: tcp}]", "`protocol` belongs under `match`"),
        ("access: [{action: deny, match: {target_port: [22, 23]}}]", "write a rule for each"),
        ("access: [{action: deny, match: {target_port: 20-23}}]", "write a rule for each"),
        ("access: [{action: deny, ports: [3]}]", "ports[0]: should be written like {dpid: 0x1,"),
        ("access: [{action: deny, rate_mbps: 1}]", "goes with `action: meter`"),
        ("access: [{action: Mirror}]", "needs a switch with a `mirror_port`"),
        ("vlans: [{id: 10, gateways: 10.0.0.1}]", "should be an address with its prefix"),
        ("vlans: [{id: 10, gateways: 10.0.0.0/24}]", "names the subnet"),
        ("vlans: [{id: 10, gateways: [10.0.0.1/24, 10.0.0.1/25]}]", "under `gateways` twice"),
        ("vlans: [{id: 1, gateways: 10.0.0.1/8}, {id: 2, gateways: 10.1.0.1/24}]", "overlaps"),
        ("vlans: [{id: 1, gateways: 10.0.0.1/8, dhcp_server: 10.0.0.1}]", "is our own gateway"),
        ("vlans: [{id: 1, gateways: 10.0.0.1/8, dhcp_server: 9.0.0.1}]", "no gateway or route"),
        (TEN + "routes: [{prefix: default, via: 10.0.0.2}]", "line 2: routes[0].prefix: a default"),
        (TEN + "routes: [{prefix: 0.0.0.0/0, via: 10.0.0.1}]", "that is our own gateway"),
        (TEN + "routes: [{prefix: 0.0.0.0/0, via: 10.0.0.255}]", "names a whole subnet"),
        (TEN + "routes: [{prefix: 0.0.0.0/0, via: 10.0.0.2, vlan: 11}]", "there is no VLAN 11"),
        (TEN + "routes: [{prefix: '::/0', via: 'fe80::1'}]", "needs the route's `vlan`"),
        (TEN + "switches: [{dpid: 1, table_size: 9}]", "switch 0x1 has a `table_size` of 9"),
    ],
)
def test_bad_settings_get_their_cause_and_place(tmp_path, text, message):
    (path := tmp_path / "settings.yaml").write_text(text)
    with pytest.raises(InputError) as raised:
        check_settings(path)
    assert str(raised.value).startswith(str(path)) and message in str(raised.value)
