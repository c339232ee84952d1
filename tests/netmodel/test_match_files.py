"""Matches in the files of chains, flows, networks and plans."""

import json
import re
from pathlib import Path

import pytest

from netmodel import (
    Flow,
    InputError,
    Match,
    load_flow_weights,
    load_flows,
    load_network,
    load_services,
    network_to_dict,
)

RING = load_network("ring:4")
TELNET = Match("udp", target_port=23)


@pytest.mark.parametrize(
    "content",
    [
        "source,target,protocol,target_port\ns1,s2,udp,23\ns1,s2",
        "target_port,source_ip,source_port,target,source,protocol\n23,,,s2,s1,17\n,,,s2,s1,",
        "Flows\nFrom;To;Protocol;Target Port;VLAN\ns1;s2;UDP;23.0;-\ns1;s2;any;*;\n",
        "source target protocol target-port\ns1 s2 udp 23\ns1 s2 - -",
    ],
)
def test_a_list_of_flows_has_a_column_for_each_key(write, content):
    assert load_flows(write("f.csv", content), RING) == (
        Flow("s1", "s2", match=TELNET),
        Flow("s1", "s2"),
    )
    assert load_flow_weights("f.csv", RING) is None


def test_an_address_does_not_settle_the_decimal_mark(write):
    flows = load_flows(write("f.csv", "source;target;source_ip;rate\ns1;s2;10.0.0.0/8;2,5"), RING)
    assert flows == (Flow("s1", "s2", 2.5, Match(source_ip="10.0.0.0/8")),)


@pytest.mark.parametrize(
    ("heading", "cell", "note"),
    [
        ("protocol", "HTTP", "protocol should be tcp, udp, icmp or a number"),
        ("VLAN", "office 2", "vlan should be a number"),
        ("dst_port", "23", "head it target_port"),
        ("target_prot", "23", "head it target_port"),
        ("proto", "udp", "head it protocol"),
    ],
)
def test_a_column_of_the_users_own_is_ignored_with_a_note(write, heading, cell, note):
    network = load_network("ring:4", demands=write("f.csv", f"from,to,{heading}\ns1,s2,{cell}"))
    assert network.demands == (Flow("s1", "s2"),)
    assert any(f'"{heading}" is ignored' in text and note in text for text in network.notes)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("protocol\ns1,s2,upd", "line 2: protocol should be tcp, udp, icmp or a number"),
        ("vlan\ns1,s2,1\ns1,s2,blue", "line 3: vlan should be a number from 0 to 4095"),
        ("target_port\ns1,s2,70000", "line 2: target_port should be a number from 0 to 65535"),
        ("target_ip\ns1,s2,fd00:::1", "line 2: target_ip should be an address"),
        ("protocol,source_port\ns1,s2,icmp,1", "line 2: protocol icmp has no ports"),
        ("dscp,DSCP\ns1,s2,1,2", 'line 1: the column "dscp" is given twice'),
    ],
)
def test_a_bad_match_in_a_list_of_flows(write, columns, message):
    with pytest.raises(InputError, match=re.escape(f"f.csv {message}")):
        load_flows(write("f.csv", f"source,target,{columns}"), RING)


def test_a_chain_has_a_match(write):
    text = "chains:\n- {source: s1, target: s2, match: {protocol: udp, target_port: 23}}"
    assert load_services(write("c.yaml", text), RING).chains[0].match == TELNET
    with pytest.raises(InputError, match=r'line 2: chains\[0\].match: no key "port"'):
        load_services(write("c.yaml", text.replace("target_port", "port")), RING)


def test_demands_keep_their_matches_and_gain_no_key_without_one(write):
    text = """
    links: [{source: a, target: b}]
    demands: [{source: a, target: b, match: {vlan: 0}}, {source: b, target: a, match: {}}]
    """
    network = load_network(write("n.yaml", text))
    assert [demand.match for demand in network.demands] == [Match(vlan=0), None]
    assert network_to_dict(network)["demands"] == [
        {"source": "a", "target": "b", "rate_mbps": 1, "match": {"vlan": 0}},
        {"source": "b", "target": "a", "rate_mbps": 1},
    ]
    Path("n.json").write_text(json.dumps(network_to_dict(network)))
    assert load_network("n.json").demands == network.demands
