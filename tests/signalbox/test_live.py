"""The live page in Chromium, and the commands that ask a controller, on a simulated network."""

import json
import socket
import threading

import pytest
from playwright.sync_api import expect
from werkzeug.serving import make_server

from emulation import load_scenario
from netmodel import InputError, load_goals, load_plan
from tests.controller_apps.fake_api import TOKEN, Api, app_of
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.fake_planning import Planning
from tests.controller_apps.test_proposals import MOVE, PLAN
from tests.controller_apps.test_site_api import TWIN, campus
from tests.signalbox.test_report import MARKUP

expect.set_options(timeout=20_000)


@pytest.fixture
def serve():
    """Yields a function that returns an address, and a lock under which time may pass."""
    servers, lock = [], threading.Lock()

    def start(app):
        def locked(*request):
            with lock:
                return app(*request)

        servers.append(make_server("127.0.0.1", 0, locked, threaded=True))
        threading.Thread(target=servers[-1].serve_forever, args=(0.01,)).start()
        return f"http://127.0.0.1:{servers[-1].port}", lock

    yield start
    for server in servers:
        server.shutdown()


def network(names=("a", "b", "c", "d"), **settings):
    switches = [{"dpid": n, "name": name} for n, name in enumerate(names, start=1)]
    net = FakeNetwork(ring(4), switches=switches, **settings)
    net.start_flows((1, 2))
    return net


def test_the_page_follows_a_failure_and_keeps_names_as_text(browser, serve):
    net = network(MARKUP, http={"host": "0.0.0.0"})
    url, lock = serve(app_of(net.controller))
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("dialog", lambda dialog: errors.append(dialog))
    page.goto(url)
    page.fill("#token", TOKEN)
    page.press("#token", "Enter")
    expect(page.locator("#switches text")).to_have_text(MARKUP)
    expect(page.locator("#links .busy")).to_have_count(1)
    page.click("#flows tr")
    expect(page.locator("#trace")).to_have_text(" → ".join(MARKUP[:2]))
    with lock:
        net.cut(net.cable(1, 2))
        net.run(0.5)
    expect(page.locator("#trace")).to_have_text(" → ".join([MARKUP[0], *MARKUP[:0:-1]]))
    expect(page.locator("#links .down")).to_have_count(1)
    expect(page.locator("#alerts")).to_contain_text(f"link {MARKUP[0]}:2 - {MARKUP[1]}:2 is down")
    assert page.get_attribute("#route", "d").count("L") == 3
    places = {dot.bounding_box()["x"] for dot in page.locator("#switches circle").all()}
    assert len(places) > 2
    page.route("**/api/**", lambda route: route.abort())
    expect(page.locator("#state")).to_have_text("the controller does not answer")
    assert all(request.startswith(f"{url}/") for request in requests)
    assert (errors, page.title()) == ([], "Signalbox")
    page.close()


def test_the_page_tells_the_flows_of_one_pair_apart(browser, serve):
    net = network()
    api, ends = Api(net.controller), {"source": "a", "target": "b"}
    api("POST flows", {**ends, "rate_mbps": 600})
    api("POST flows", {**ends, "rate_mbps": 600, "match": {"protocol": "udp", "target_port": 23}})
    net.run(2)
    page = browser.new_page()
    page.goto(serve(app_of(net.controller))[0])
    page.locator("#flows tr", has_text="b, udp target_port 23").first.click()
    expect(page.locator("#trace")).to_have_text("a → d → c → b")


def test_the_page_of_another_site_can_neither_read_nor_change(browser, serve):
    def blank(_, respond):
        respond("200 OK", [("Content-Type", "text/html")])
        return [b"<p>another site"]

    def recording(environ, respond):
        return app(environ, lambda status, *rest: statuses.append(status) or respond(status, *rest))

    net, statuses = network(), []
    app = app_of(net.controller)
    url, page = serve(recording)[0], browser.new_page()
    page.goto(serve(blank)[0])
    attempts = """async (url) => (await Promise.allSettled([
        fetch(`${url}/topology`),
        fetch(`${url}/topology`, {mode: "no-cors"}),
        fetch(`${url}/flows`, {
            mode: "no-cors", method: "POST", body: '{"source":"a","target":"c"}',
        }),
        fetch(`${url}/drains/switches/a`, {method: "PUT"}),
    ])).length"""
    assert page.evaluate(attempts, f"{url}/api/v1") == len(statuses)
    assert {status[:3] for status in statuses} == {"401", "403"}
    page.close()


def test_status_and_trace(run, serve, tmp_path):
    net = network(http={"host": "0.0.0.0"})
    url, _ = serve(app_of(net.controller))
    assert "need the token too; see --token-file" in run("status", "--url", url)[2]
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
    options = "--url", url.removeprefix("http://"), "--token-file", "token"
    net.switch_down(2)
    net.run(0.5)
    status, output, _ = run("status", *options)
    assert status == 0
    assert "switch b is down\nlink a:2 - b:2 is down" in output
    assert "3 switches, 2 links, 4 hosts" in output
    assert json.loads(run("status", *options, "--json")[1])["switches_down"] == 1
    status, output, _ = run("trace", "a", "10.0.0.3", *options, "--json")
    assert (status, [hop["switch"] for hop in json.loads(output)["hops"]]) == (0, ["a", "d", "c"])
    status, output, _ = run("trace", "a", "b", *options)
    assert (status, "is broken" in output) == (1, True)
    assert run("trace", "a", "x", *options)[::2] == (
        2,
        'signalbox: no switch "x"; choose from a, b, c, d\n',
    )


def test_the_commands_and_the_page_show_a_site(run, serve, browser, monkeypatch):
    net, one, _, three, _, _, twin = campus()
    one.send(three, protocol="tcp", target_port=23), twin.send("192.0.2.7")
    net.run(4)
    url, _ = serve(app_of(net.controller))
    monkeypatch.setenv("SIGNALBOX_URL", url)
    lines = {" ".join(line.split()) for line in run("status")[1].splitlines()}
    assert any(line.startswith("2 deny tcp target_port 23 1 ") for line in lines)
    assert "10 staff 10.0.10.1/24, fd00:10::1/64 0x1:1, 0x2:1 0x5:1 3" in lines
    assert "192.0.2.0/24 10.0.10.12 10 02:00:00:00:0a:0c" in lines
    telnet = "--match", "protocol=tcp,target_port=23"
    status, output, _ = run("trace", "0x1", "0x3", *telnet)
    assert (status, "is denied: access rule 2 (deny tcp" in output) == (1, True)
    status, output, _ = run("trace", "0x2", "0x3", *telnet)
    assert status == 0 and "from VLAN 10 to VLAN 20" in output
    assert "Access rule 1 decides: allow tcp target_port 23 from 0x2:1 (admin)." in output
    assert run("trace", TWIN, "0x3")[0] == 2
    page = browser.new_page()
    page.goto(url)
    page.locator("#flows tr", has_text="0x5 (VLAN 20)").click()
    expect(page.locator("#trace")).to_have_text("0x5 → 0x1 → 0x2")
    page.close()


def test_when_no_controller_answers(run, serve):
    def other(_, respond):
        respond("200 OK", [])
        return [b"{}"]

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, _, errors = run("status", "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    assert status == 2
    assert errors.endswith("Connection refused; see --url\n")
    assert "is not a Signalbox controller" in run("status", "--url", serve(other)[0])[2]


def proposing(serve):
    net = FakeNetwork(ring(5), plan=PLAN)
    net.start_flows((3, 1))
    planning = Planning(net, sensors=MOVE)
    planning.await_one("open", 4)
    return planning, serve(planning.api.client.application)[0]


def test_the_page_applies_a_proposal_once_it_has_the_token_and_undoes_it(browser, serve):
    planning, url = proposing(serve)
    page = browser.new_page()
    page.goto(url)
    expect(page.locator("#proposals b")).to_have_text("1. sensors: sensors at s5 instead of s2")
    page.get_by_label("Apply proposal 1").click()
    expect(page.locator("#refusal")).to_contain_text("changes need the token")
    assert planning.plan.sensors.sensors == ("s2",)
    page.fill("#token", TOKEN)
    page.press("#token", "Enter")
    expect(page.locator("#proposals span")).to_have_text("applied")
    assert planning.plan.sensors.sensors == ("s5",)
    page.get_by_label("Undo proposal 1").press("Enter")
    expect(page.locator("#proposals span")).to_have_text("undone")
    assert planning.plan.sensors.sensors == ("s2",)
    page.close()


def test_the_command_lists_applies_and_undoes(run, serve, monkeypatch):
    planning, url = proposing(serve)
    monkeypatch.setenv("SIGNALBOX_URL", url)
    assert "sensors at s5 instead of s2   no sensor may stand at s2" in run("proposals")[1]
    assert "nothing to undo" in run("proposals", "--undo")[2]
    assert "changes need the token" in run("proposals", "--apply", 1)[2]
    monkeypatch.setenv("SIGNALBOX_TOKEN", TOKEN)
    assert run("proposals", "--apply", 9)[::2] == (2, "signalbox: there is no proposal 9\n")
    assert json.loads(run("proposals", "--apply", 1, "--json")[1])["applied"]
    assert planning.plan.sensors.sensors == ("s5",)
    assert run("proposals", "--undo")[1].startswith("Proposal 1 is undone")


def test_commands_take_a_controllers_url_for_its_network_or_its_plan(run, serve, tmp_path):
    _, url = proposing(serve)
    shown = json.loads(run("show", url, "--json")[1])
    assert (len(shown["links"]), shown["demands"][0]["source"]) == (5, "s3")
    assert json.loads(run("route", url, "--json")[1])["paths"] == [["s3", "s2", "s1"]]
    assert run("plan", "rates", url, "--plan", "new.json")[0] == 0
    assert load_plan(tmp_path / "new.json").rates.paths[0][0] == "s3"
    [failure] = json.loads(run("whatif", url, "--node", "s2", "--json")[1])["failures"]
    assert failure["unwatched"]
    assert (run("report", url)[0], (tmp_path / "plan.html").exists()) == (0, True)
    assert "valid plan" in run("check", url)[1]
    assert len(load_scenario(url).network.nodes) == 5


def test_a_url_in_a_file_is_not_shown_the_token(serve, tmp_path, monkeypatch):
    url, _ = serve(app_of(network(http={"host": "0.0.0.0"}).controller))
    monkeypatch.setenv("SIGNALBOX_TOKEN", TOKEN)
    (tmp_path / "goals.yaml").write_text(f"network: {url}\nrates:")
    with pytest.raises(InputError, match="SIGNALBOX_URL to this address"):
        load_goals(tmp_path / "goals.yaml")
    monkeypatch.setenv("SIGNALBOX_URL", url)
    assert len(load_goals(tmp_path / "goals.yaml").network.nodes) == 4
