"""Matches on their way through the commands, and the state of flows in `status` and `trace`."""

import json
import threading
from pathlib import Path

import pytest
from werkzeug import Request, Response
from werkzeug.serving import make_server

from netmodel import Match, load_plan

TELNET = {"protocol": "udp", "target_port": 23}
CHAINS = """
functions: {firewall: [s3], ids: [s4]}
chains:
  - {name: telnet, source: s1, target: s2, functions: [firewall], match: %s}
  - {name: rest, source: s1, target: s2, functions: [ids]}
"""


def plan(run, match, flows):
    Path("c.yaml").write_text(CHAINS % json.dumps(match))
    Path("f.csv").write_text(flows)
    return [
        run("plan", *command, "--plan=p.json")
        for command in (
            ("chains", "ring:4", "--chains=c.yaml"),
            ("rates", "p.json", "--flows=f.csv"),
        )
    ]


def test_matches_reach_the_tables_the_plan_and_the_report(run):
    results = plan(run, TELNET, "source,target,protocol,target_port\ns1,s2,udp,23\ns1,s2")
    for status, output, errors in results:
        assert (status, output.count("udp target_port 23"), "refuse" in errors) == (0, 1, False)
    stored = json.loads(Path("p.json").read_text())
    assert [chain.get("match", "no key") for chain in stored["chains"]["chains"]] == [
        TELNET,
        "no key",
    ]
    assert stored["rates"]["matches"] == [TELNET, None]
    loaded = load_plan("p.json")
    assert (loaded.chains.chains[0].match, None) == loaded.rates.matches == (Match(**TELNET), None)
    output = run("plan", "rates", "ring:4", "--flows=f.csv", "--json")[1]
    assert json.loads(output)["matches"] == [TELNET, None]
    assert "udp target_port 23" in run("route", "ring:4", "--flows=f.csv")[1]
    assert "2 demands (1 with a match)" in run("show", "ring:4", "--flows=f.csv")[1]
    assert run("report", "p.json", "-o", "r.html")[0] == run("check", "p.json")[0] == 0
    assert Path("r.html").read_text().count("<td>udp target_port 23</td>") == 2


def test_a_plan_without_a_match_has_no_key_for_one(run):
    chains, rates = plan(run, {}, "source,target,protocol\ns1,s2,")
    assert '"match' not in Path("p.json").read_text()
    assert "match" not in chains[1].splitlines()[0] + rates[1]
    assert '"telnet" sends the same packets through other functions' in chains[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"target_port"', '"target_prot"', 'chains.chains[0].match: no key "target_prot"; did you'),
        ('"dscp": 46', '"dscp": 64', "rates.matches[0].dscp: should be a number from 0 to 63"),
        ('{"dscp": 46}', "null, null", "rates.matches: each path should have one match, or null"),
    ],
)
def test_check_finds_a_bad_match_in_a_plan(run, old, new, message):
    plan(run, TELNET, "source,target,dscp\ns1,s2,46")
    Path("p.json").write_text(Path("p.json").read_text().replace(old, new))
    status, _, errors = run("check", "p.json")
    assert status == 2
    assert message in errors


@pytest.fixture
def controller():
    """Stands for a controller: `answers` has a function of the query for each route."""
    status = dict.fromkeys(("switches", "links", "hosts", "drains", "uptime_s"), 0)
    status |= dict.fromkeys(("plan", "cluster", "problem"))
    status |= {"version": "1", "framework": "ryu", "healthy": True, "flows": 9, "flows_refused": 2}
    answers = {
        "status": lambda _: status,
        "topology": lambda _: {"switches": [], "links": []},
        "alerts": lambda _: {"alerts": []},
        "updates": lambda _: {"updates": []},
    }

    @Request.application
    def app(request):
        answer = answers[request.path.removeprefix("/api/v1/")](request.args.to_dict())
        return Response(json.dumps(answer), 400 if "error" in answer else 200)

    server = make_server("127.0.0.1", 0, app)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield f"--url=127.0.0.1:{server.port}", answers, status
    server.shutdown()


FLOW = {"source": "a", "target": "b", "match": vars(Match(**TELNET))}
TRACE = {"source": "a", "target": "b", "state": "delivered", "reason": None, "hops": []}


def test_status_names_the_first_failed_flows(run, controller):
    url, answers, status = controller
    assert "9 flows (2 refused)" in run("status", url)[1]
    status |= {"flows_installing": 1, "flows_failed": 7}
    failed = {"failed": [{**FLOW, "reason": "no path"}] * 7}
    answers["flows"] = lambda query: {"flows": failed[query["status"]][: int(query["limit"])]}
    output = run("status", url)[1]
    assert output.count("flow a > b (udp target_port 23) failed: no path") == 5
    assert "and 2 more" in output
    assert "9 flows (1 installing, 7 failed)" in output


def test_trace_describes_its_packet_and_names_what_is_unprotected(run, controller):
    url, answers, _ = controller
    queries = []
    state = {"status": "installed", "failover": False, "unprotected": ["a:2"]}
    answers["trace"] = lambda query: queries.append(query) or TRACE | FLOW | state
    output = run("trace", "a", "b", url, "--match=protocol=17, target_port=23", "--match=vlan=0")[1]
    assert queries == [
        {"source": "a", "target": "b", "protocol": "udp", "target_port": "23", "vlan": "0"}
    ]
    assert output.splitlines() == [
        "a > b (udp target_port 23) is delivered",
        "Its status is installed.",
        "No backup protects a:2.",
    ]
    state |= {"failover": True, "unprotected": []}
    assert run("trace", "a", "b", url)[1].endswith("installed, with a backup for every link.\n")


def test_trace_asks_a_controller_that_knows_no_match(run, controller):
    url, answers, _ = controller
    refusal = {"error": 'the query: no key "dscp"; choose from source, target'}
    answers["trace"] = lambda query: refusal if "dscp" in query else TRACE
    assert run("trace", "a", "b", url, "--match=dscp=46")[:2] == (0, "a > b is delivered\n")


@pytest.mark.parametrize(
    ("match", "message"),
    [
        ("udp", 'should be KEY=VALUE, as in protocol=udp, not "udp"'),
        ("vlan=1,vlan=2", '"vlan" is given twice'),
        ("protocl=udp", 'no key "protocl"; did you mean "protocol"?'),
        ("dscp=64", 'dscp: should be a number from 0 to 63, not "64"'),
    ],
)
def test_trace_with_a_bad_match(run, controller, match, message):
    status, _, errors = run("trace", "a", "b", controller[0], "--match", match)
    assert (status, errors) == (2, f"signalbox: --match: {message}\n")
