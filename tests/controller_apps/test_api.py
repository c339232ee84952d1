"""What the HTTP API says and does."""

import io
import json
from dataclasses import replace

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from controller_apps._api.app import MAX_BODY_BYTES
from controller_apps._core import igmp
from controller_apps._intents.proposals import pack
from controller_apps._rules.slots import plain_slot
from netmodel import Chain, Change
from netmodel._plan_file import plan_text
from tests.controller_apps.fake_api import TOKEN, Api, app_of, live_of
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.test_cluster import TAKEOVER_S, three_domains
from tests.controller_apps.test_plan import GUARDED, LONG_WAY, NAMES, RATES, chains, running
from tests.controller_apps.test_restart import lost, streaming


def served(plan=None, **settings):
    net = running(plan, **settings)
    return net, Api(net.controller)


def test_every_read_fits_the_description():
    plan = replace(GUARDED, chains=chains(Chain("s2", "s3", ("f",))))
    site = {
        "access": [{"action": "allow"}],
        "vlans": [{"id": 10, "gateways": "10.0.10.1/24"}],
        "routes": [{"prefix": "0.0.0.0/0", "via": "10.0.10.2"}],
    }
    net, api = served(plan, functions=[("f", 3)], failover=True, **site)
    net.start_flows((1, 2), (2, 3))
    net.cut(net.cable(1, 2))
    net.run(2)
    asking = igmp.query(4, 1)
    net.hosts[4].emit(asking[:6] + bytes.fromhex("020000000004") + asking[12:])
    net.hosts[2].join("239.1.2.3")
    net.hosts[3].cast("239.1.2.3", 0.2)
    net.run(0.3)
    api("PUT drains/links/s3/s4")
    advice = Change(plan, "why", "what", "score", 2, 1, advice=True)
    live_of(net.controller).desk.propose("upgrade", advice, 0, pack(plan))
    description = api("openapi.json")
    validate(description)
    reads = {p: x["get"] for p, x in description["paths"].items() if "get" in x and p != "/metrics"}
    assert len(reads) == 18
    for path, operation in reads.items():
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        query = "?source=s1&target=s2" * path.endswith("trace")
        answer = api(path.format(source="s2", target="s3", proposal=1) + query)
        Draft202012Validator({**description, **schema}).validate(answer)
        assert [key for key, value in answer.items() if value == []] in ([], ["islands"]), path


def test_it_shows_load_failures_and_updates():
    net, api = served()
    net.stream(1, 2, 5, size=1250)
    net.run(4.5)
    [busy] = [x for x in api("topology")["links"] if any(x["flows"])]
    assert (busy["source"], busy["target"]) == ("s1", "s2")
    assert busy["load_mbps"] == [pytest.approx(5, rel=0.05), 0]
    net.cut(net.cable(1, 2))
    net.run(0.1)
    [flow] = api("flows?switch=s4")["flows"]
    assert (flow["path"], flow["state"]) == (["s1", "s4", "s3", "s2"], "installed")
    assert api("status")["links_down"] == 1
    [alert] = api("alerts")["alerts"]
    assert alert["text"] == "link s1:2 - s2:2 is down: port down"
    assert api(f"alerts?after={alert['id']}")["alerts"] == []
    update = api("updates")["updates"][-1]
    assert (update["kind"], update["rule_changes"]) == ("rerouted", 3)
    assert update["predicted_ms"] == pytest.approx(update["measured_ms"], abs=0.5)
    assert api("hosts?offset=3&limit=1") == {
        "total": 4,
        "hosts": [
            {
                "mac": net.hosts[4].mac,
                "switch": "s4",
                "port": 1,
                "addresses": ["10.0.0.4"],
                "other_ports": [],
                "vlan": None,
            }
        ],
    }
    families = text_string_to_metric_families(api.client.get("/metrics").text)
    figures = {(x.name, *x.labels.values()): x.value for f in families for x in f.samples}
    assert figures["signalbox_link_failures_total",] == 1
    assert figures["signalbox_link_up", "s2", "2", "s1"] == 0
    assert figures["signalbox_update_seconds_count", "rerouted"] == 1


@pytest.mark.parametrize(("plan", "failover"), [(None, False), (None, True), (LONG_WAY, False)])
def test_a_trace_goes_where_packets_go(plan, failover):
    net, api = served(plan, failover=failover)
    assert api("trace?source=10.0.0.1&target=0x2")["state"] == "idle"
    assert not net.flow_rules()
    net.start_flows((1, 2))
    for _ in range(2):
        assert api.way("s1", net.hosts[2].mac) == [f"s{n}" for n in net.path(1, 2)]
        net.cut(net.cable(*net.path(1, 2)[-2:]))
        net.run(0.1)
    assert api("trace?source=s1&target=s2")["state"] == "broken"


def test_a_trace_reads_the_switches_and_not_the_intention():
    net = FakeNetwork(line(3))
    net.start_flows((1, 3))
    net.switches[2].rule_s = 1
    net.remove_rule(2, plain_slot(net.key(1, 3)))
    net.run(0.1)
    answer = Api(net.controller)("trace?source=0x1&target=0x3")
    assert (answer["state"], answer["reason"]) == ("broken", "0x2 has no rule for it")


@pytest.mark.parametrize("plan", [None, RATES], ids=["routed", "planned"])
@pytest.mark.parametrize("failover", [False, True])
def test_draining_a_link_loses_nothing(plan, failover):
    net, api = served(plan, failover=failover)
    streams = streaming(net, [(1, 2), (2, 1)], 4)
    assert api("PUT drains/links/s2/s1")["drains"][0]["flows"] == 2
    net.run(1.5)
    assert api("drains")["drains"] == [{"switch": "s2", "port": 2, "neighbour": "s1", "flows": 0}]
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert api("DELETE drains/links/s1/s2") == {"drains": []}
    net.run(3)
    assert net.path(1, 2) == [1, 2]
    assert lost(net, streams) == 0


def test_a_drained_switch_keeps_its_own_hosts_and_the_flows_that_have_no_other_way():
    net, api = served()
    streams = streaming(net, [(1, 3), (2, 1), (4, 1)], 3)
    middle = net.path(1, 3)[1]
    api(f"PUT drains/switches/s{middle}")
    net.run(1)
    assert net.path(1, 3) == [1, 6 - middle, 3]
    assert api("drains")["drains"][0]["flows"] == 0
    api(f"PUT drains/switches/s{6 - middle}")
    net.run(3)
    assert sum(drain["flows"] for drain in api("drains")["drains"]) == 1
    assert lost(net, streams) == 0


def test_a_flow_that_is_added_is_laid_at_once_and_outlasts_idleness_until_removed():
    net, api = served(idle_timeout_s=1)
    api("POST flows", {"source": "s1", "target": "10.0.0.3", "rate_mbps": 5})
    net.run(3)
    assert len(net.path(1, 3)) == 3
    flow = api("flows/s1/s3")
    assert (flow["state"], flow["kept"], flow["rate_mbps"]) == ("installed", True, 5)
    api("DELETE flows/s1/s3", status=204)
    net.run(1)
    assert not net.flow_rules()


def test_adding_a_flow_that_runs_loses_nothing():
    net, api = served()
    streams = streaming(net, [(1, 3)], 2)
    api("POST flows", {"source": "s1", "target": "s3", "failover": True})
    net.run(3)
    assert net.switches[1].groups
    assert lost(net, streams) == 0


def test_a_plan_is_applied_without_loss_and_a_bad_one_changes_nothing():
    net, api = served()
    assert api("plan", status=404) == "the controller runs no plan"
    streams = streaming(net, [(1, 2)], 2)
    assert api("PUT plan", plan_text(LONG_WAY))["plan"]["sections"] == ["rates"]
    net.run(3)
    assert "s9" in api("PUT plan", plan_text(LONG_WAY).replace("s4", "s9"), status=400)
    assert api("plan") == json.loads(plan_text(LONG_WAY))
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert lost(net, streams) == 0
    assert "the plan steers" in api("DELETE flows/s1/s2", status=409)


@pytest.mark.parametrize(
    ("request_", "body", "status", "message"),
    [
        ("trace?source=s11&target=s2", None, 404, 'no switch "s11"; did you mean "s1"?'),
        ("trace?source=10.9.9.9&target=s2", None, 404, "no host has claimed 10.9.9.9"),
        ("trace?source=s1", None, 400, 'query: "target" is missing'),
        ("trace?source=s1&target=s1", None, 400, "on the same port"),
        ("flows?limit=5000", None, 400, "query: limit: should be less than or equal to 1000"),
        ("flows/s1/s2", None, 404, "there is no flow"),
        ("POST flows", "{", 400, "request line 1: not valid JSON"),
        ("POST flows", b"\xff", 400, "should be JSON in UTF-8"),
        ("POST flows", "[" * 50_000, 400, "request: "),
        ("POST flows", {"source": "s1", "target": "s2", "rate": 1}, 400, 'no key "rate"'),
        ("POST flows", " " * (MAX_BODY_BYTES + 1), 413, "over the limit of 64 kB"),
        ("PUT drains/links/s1/s3", None, 404, 'no link joins "s1" and "s3"'),
        ("PUT plan", "{}", 400, "request: not a plan"),
        ("POST status", None, 405, "openapi.json lists what there is"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_one_message(request_, body, status, message):
    assert message in served()[1](request_, body, status)


def test_a_chunked_body_has_the_same_limit():
    body = io.BytesIO(b'{"source": "s1", "target": "s2"}'.ljust(2 * MAX_BODY_BYTES))
    response = served()[1].client.post(
        "/api/v1/flows",
        input_stream=body,
        headers={"Authorization": f"Bearer {TOKEN}", "Transfer-Encoding": "chunked"},
        environ_overrides={"wsgi.input_terminated": True},
    )
    assert response.status_code == 413


BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize(
    ("host", "token", "headers", "read", "change"),
    [
        ("127.0.0.1", "", {}, 200, 403),
        ("127.0.0.1", "", {"Authorization": "Bearer "}, 200, 403),
        ("127.0.0.1", TOKEN, {}, 200, 401),
        ("127.0.0.1", TOKEN, BEARER, 200, 200),
        ("127.0.0.1", TOKEN, {"Authorization": f"Bearer {TOKEN}é"}, 401, 401),
        ("127.0.0.1", TOKEN, {"Host": "127.0.0.1.example:8653"}, 401, 401),
        ("127.0.0.1", TOKEN, {"Origin": "http://localhost:8000"}, 403, 401),
        ("127.0.0.1", TOKEN, {"Sec-Fetch-Site": "cross-site"}, 403, 401),
        ("::1", TOKEN, {"Host": "[::1]:8653", "Origin": "http://[::1]:8653"}, 200, 401),
        ("0.0.0.0", TOKEN, {}, 401, 401),
        ("0.0.0.0", TOKEN, {**BEARER, "Host": "controller.example"}, 200, 200),
    ],
)
def test_who_may_read_and_change(host, token, headers, read, change):
    net = FakeNetwork(ring(4), start=False, switches=NAMES, http={"host": host})
    client = app_of(net.controller, token).test_client()
    for path in ("/api/v1/topology", "/api/v1/openapi.json", "/metrics", "/healthz"):
        assert client.get(path, headers=headers).status_code == read
    assert client.put("/api/v1/drains/switches/s1", headers=headers).status_code == change
    assert bool(net.controller.orders.drained) == (change == 200)


def test_any_member_takes_orders_for_all_and_they_outlive_it():
    net = three_domains()
    first, last = (Api(net.processes[site].member) for site in ("s1", "s5"))
    streams = streaming(net, [(3, 4)], 7)
    first("PUT drains/links/s3/s4")
    first("POST flows", {"source": "s5", "target": "s6"})
    net.run(1.5)
    assert first.way("s3", "s4") == ["s3", "s2", "s1", "s6", "s5", "s4"]
    assert first("status")["cluster"]["members"] == {"s1": 2, "s3": 2, "s5": 2}
    net.kill("s1")
    net.kill("s3")
    net.run(TAKEOVER_S + 3)
    assert (len(net.path(3, 4)), net.path(5, 6)) == (6, [5, 6])
    assert lost(net, streams) == 0
    last("DELETE drains/links/s4/s3")
    net.run(1)
    assert net.path(3, 4) == [3, 4]
    net.store_up = False
    net.run(5)
    last("/healthz", status=503)
    assert "etcd does not answer" in last("PUT drains/switches/s1", status=503)


def test_a_plan_that_one_member_is_given_reaches_those_that_join_later():
    net = three_domains()
    plan = json.loads(plan_text(net.plan))
    plan["upgrade"]["mapping"]["s2"] = "s3"
    plan["upgrade"]["backups"]["s2"] = ["s5", "s1"]
    Api(net.processes["s5"].member)("PUT plan", plan)
    net.run(1)
    net.start("s3")
    net.run(2 * TAKEOVER_S)
    assert net.masters()[2] == "s3"
