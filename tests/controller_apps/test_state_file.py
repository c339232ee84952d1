"""A lone controller has again, after a restart, what it was told over HTTP."""

import os
import signal

import pytest

from controller_apps._files import Files
from netmodel import InputError, Plan, load_network, save_plan
from netmodel.shared import Settings, plan_text
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_restart import changes, lost, streaming

EMPTY = plan_of(ring(5))
CHAINED = plan_of(ring(5), chains=[chain([1, 5], [5, 1, 2])])
TELNET = {"protocol": "udp", "target_port": 23}


@pytest.fixture(autouse=True)
def signal_handlers():
    before = {number: signal.getsignal(number) for number in (signal.SIGHUP, signal.SIGUSR1)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def net(tmp_path):
    net = FakeNetwork(ring(5), plan=EMPTY, functions=[("f", 5)], idle_timeout_s=5)
    save_plan(EMPTY, tmp_path / "plan.json")
    (tmp_path / "kept").mkdir()
    paths = {"plan": tmp_path / "plan.json", "state": tmp_path / "kept/state.json"}
    net.settings = net.settings.model_copy(update=paths)
    return net


def restart(net):
    net.kill_controller()
    net.files = Files(net.settings)
    net.controller = net.files.start(b"secret")
    for number in net.switches:
        net.switch_up(number)
    net.run(3)
    return Api(net.controller, net.files.state)


def test_the_plan_the_drains_and_the_flows_come_back_and_no_rule_changes(net):
    api = restart(net)
    api("PUT plan", plan_text(CHAINED))
    api("PUT drains/links/s3/s4")
    api("POST flows", {"source": "s3", "target": "s4", "match": TELNET, "rate_mbps": 70})
    streams = streaming(net, [(1, 2)], 9)
    before = api("drains"), api("flows/s3/s4?protocol=udp&target_port=23")
    api = restart(net)
    net.run(7)
    assert (api("drains"), api("flows/s3/s4?protocol=udp&target_port=23")) == before
    assert net.path(3, 4, **TELNET) == [3, 2, 1, 5, 4]
    assert net.journey(1, 2).functions == [("f", 5)]
    assert (changes(net), lost(net, streams)) == ([], 0)


def test_what_was_withdrawn_stays_so(net):
    api = restart(net)
    api("PUT drains/switches/s2")
    api("POST flows", {"source": "s3", "target": "s4"})
    api = restart(net)
    assert [drain["switch"] for drain in api("drains")["drains"]] == ["s2"]
    api("DELETE drains/switches/s2")
    api("DELETE flows/s3/s4", status=204)
    net.run(0.5)
    api = restart(net)
    assert (api("drains")["drains"], api("flows")["flows"]) == ([], [])


def test_sighup_brings_back_the_plan_of_the_settings_for_good(net):
    restart(net)("PUT plan", plan_text(CHAINED))
    os.kill(os.getpid(), signal.SIGHUP)
    net.files.advance(net.controller)
    assert net.controller.intents.plan.plan.chains is None
    restart(net)
    assert net.controller.intents.plan.plan.chains is None


def test_a_refused_plan_is_not_kept(net):
    restart(net)("PUT plan", plan_text(Plan(load_network("ring:7"))), status=400)
    restart(net)
    assert len(net.controller.intents.plan.plan.network.nodes) == 5


def test_a_change_that_cannot_be_kept_says_so(net):
    api = restart(net)
    net.settings.state.parent.rmdir()
    assert "in force, but a restart would lose it" in api("PUT drains/switches/s2", status=507)
    assert len(api("drains")["drains"]) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1, "drains": [', "state.json line 1"),
        ('{"format": 2}', "reads format 1, not 2"),
        ('{"format": 1, "drains": [{"dpid": "one"}]}', "dpid"),
        ('{"format": 1, "plan": {"format": 1}}', "state.json: plan"),
    ],
)
def test_a_bad_file_stops_the_start_and_is_left_as_it_is(tmp_path, text, message):
    (path := tmp_path / "state.json").write_text(text)
    with pytest.raises(InputError, match=message):
        Files(Settings(state=path))
    assert path.read_text() == text
