import pytest

from netmodel import InputError, Match
from netmodel.shared import FlowSettings, MatchKeys, read_settings

HOSTS = "source: 02:00:00:00:00:01, target: 02:00:00:00:00:02"


def test_a_match_is_the_same_however_it_is_spelt():
    assert {Match(17), Match("17"), Match(" UDP")} == {Match("udp")}
    assert [Match(n).protocol for n in (6, 1, "47", 0)] == ["tcp", "icmp", 47, 0]
    assert Match(source_ip="10.0.0.1").source_ip == "10.0.0.1/32"
    assert Match(target_ip="FD00:0::/64").target_ip == "fd00::/64"


def test_only_an_empty_match_is_false():
    assert not Match()
    assert all([Match(vlan=0), Match(dscp=0), Match(0)])


def test_a_match_reads_well():
    assert str(Match("udp", target_port=23)) == "udp target_port 23"
    assert str(Match(47, vlan=0)) == "protocol 47 vlan 0"


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"protocol": "upd"}, "protocol should be tcp, udp, icmp or a number from 0 to 255"),
        ({"protocol": True}, "protocol should be"),
        ({"target_port": 65_536}, "target_port should be a number from 0 to 65535"),
        ({"vlan": 4096}, "vlan should be a number from 0 to 4095"),
        ({"dscp": -1}, "dscp should be a number from 0 to 63"),
        ({"source_ip": "10.0.0"}, "source_ip should be an address or a prefix"),
        ({"source_ip": "10.0.0.5/24"}, "10.0.0.5 for one host or 10.0.0.0/24 for all"),
        ({"source_ip": "10.0.0.1", "target_ip": "::1"}, "both be IPv4 or both be IPv6"),
        ({"protocol": "icmp", "source_port": 0}, "protocol icmp has no ports"),
    ],
)
def test_a_match_checks_itself(keys, problem):
    with pytest.raises(InputError, match=problem):
        Match(**keys)


def settings(tmp_path, text):
    (path := tmp_path / "settings.yaml").write_text(text)
    return read_settings(path)


def test_settings_take_a_match(tmp_path):
    matches = ("{protocol: 17, target_port: 23}", "{}", "null")
    text = "flows:\n" + "".join(f"- {{{HOSTS}, match: {match}}}\n" for match in matches)
    flows = settings(tmp_path, text).flows
    assert [flow.match for flow in flows] == [Match("udp", target_port=23), None, None]
    for flow in flows:
        assert FlowSettings(**dict(flow)) == flow
        assert FlowSettings.model_validate_json(flow.model_dump_json()) == flow


@pytest.mark.parametrize(
    ("match", "problem"),
    [
        ("{target_prot: 23}", 'match: no key "target_prot"; did you mean "target_port"?'),
        ("{vlan: ten}", 'match.vlan: should be a number from 0 to 4095, not "ten"'),
        ("{protocol: 1, target_port: 2}", "match: protocol icmp has no ports"),
        ("udp", 'match: should be a mapping of keys to values, not "udp"'),
    ],
)
def test_a_bad_match_is_named_with_its_place(tmp_path, match, problem):
    with pytest.raises(InputError) as error:
        settings(tmp_path, f"flows:\n- {{{HOSTS}, match: {match}}}")
    assert f"line 2: flows[0].{problem}" in str(error.value)


def test_a_match_has_a_json_schema():
    schema = FlowSettings.model_json_schema()
    assert set(schema["$defs"]["MatchKeys"]["properties"]) == set(vars(Match()))


def test_the_keys_can_stand_beside_others():
    class Query(MatchKeys):
        source: str

    assert Query(source="a").as_match() is None
    assert Query(source="a", dscp="46").as_match() == Match(dscp=46)


def test_the_state_file_is_for_a_lone_controller(tmp_path):
    assert settings(tmp_path, "state: state.json").state == tmp_path / "state.json"
    with pytest.raises(InputError, match="`state` or `cluster`, not both"):
        settings(tmp_path, "state: state.json\ncluster: {name: a}")
