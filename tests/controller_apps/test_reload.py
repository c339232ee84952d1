"""What a lone controller keeps when SIGHUP brings new settings."""

import os
import signal

import pytest

from controller_apps._files import Files
from netmodel import save_plan
from netmodel.shared import plan_text
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.test_access import NO_TELNET, WEB, passes
from tests.controller_apps.test_plan import GUARDED, running
from tests.controller_apps.test_restart import changes, lost, streaming
from tests.controller_apps.test_state_file import CHAINED, EMPTY, TELNET, signal_handlers

__all__ = ["signal_handlers"]


@pytest.fixture
def start(tmp_path):
    """Return a function that sends SIGHUP, with other settings in the file."""

    def start(net, plan=None):
        path = tmp_path / "settings.json"
        path.touch()
        if plan:
            save_plan(plan, tmp_path / "plan.json")
            net.settings = net.settings.model_copy(update={"plan": tmp_path / "plan.json"})
        files = Files(net.settings, path)

        def attach(controller):
            net.kill_controller()
            net.controller = controller
            for number in net.switches:
                net.switch_up(number)

        def hang_up(**keys):
            path.write_text(files.settings.model_copy(update=keys).model_dump_json())
            os.kill(os.getpid(), signal.SIGHUP)
            if (logic := files.advance(net.controller)) not in (None, net.controller):
                attach(logic)

        attach(files.start(b"secret"))
        net.run(3)
        return hang_up

    return start


def chained():
    return FakeNetwork(ring(5), plan=EMPTY, functions=[("f", 5)])


def test_what_came_over_http_stays_and_no_rule_changes(start):
    hang_up = start(net := chained())
    api = Api(net.controller)
    api("PUT plan", plan_text(CHAINED))
    api("PUT drains/links/s3/s4")
    api("POST flows", {"source": "s3", "target": "s4", "match": TELNET})
    streams = streaming(net, [(1, 2)], 6)
    old = net.controller
    for batch_flows in (5, 6):
        hang_up(batch_flows=batch_flows)
        net.run(3.5)
    assert net.controller.context.settings.batch_flows == 6
    assert net.controller.context.counts >= old.context.counts
    assert net.path(3, 4, **TELNET) == [3, 2, 1, 5, 4]
    assert net.journey(1, 2).functions == [("f", 5)]
    assert (changes(net), lost(net, streams)) == ([], 0)


def test_a_plan_alone_needs_no_new_logic_and_can_be_taken_away(start, tmp_path):
    hang_up = start(net := chained())
    first = net.controller
    save_plan(CHAINED, tmp_path / "new.json")
    hang_up(plan=tmp_path / "new.json")
    net.start_flows((1, 2), wait_s=3)
    assert (net.controller, net.journey(1, 2).functions) == (first, [("f", 5)])
    hang_up(plan=None)
    net.run(12)
    assert net.path(1, 2) == [1, 2]


def test_settings_that_do_not_fit_the_plan_change_nothing(start, caplog):
    hang_up = start(net := chained(), CHAINED)
    first = net.controller
    hang_up(switches=(), batch_flows=5)
    assert "as do the old settings" in caplog.text
    assert net.controller is first


def test_a_flood_stays_blocked(start):
    net = running(GUARDED, floods={"limit_mbps": 1, "block_s": 5})
    hang_up = start(net, GUARDED)
    net.stream(1, 2, 2, interval_s=0.005, size=1400)
    net.run(2.1)
    assert net.path(1, 2) is None
    hang_up(batch_flows=5)
    packets = net.stream(1, 2, 2, interval_s=0.1)
    net.run(2.5)
    assert not set(packets) & set(net.hosts[2].heard)
    net.run(4)
    net.start_flows((1, 2))
    assert net.path(1, 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"access": [{"action": "meter"}]}, "needs a `rate_mbps`"),
        ({"vlans": [{"id": 10}, {"id": 10}]}, "the id 10"),
        ({"routes": [{"prefix": "0.0.0.0/0", "via": "10.9.9.9"}]}, "no gateway can reach it"),
        ({"switches": [{"dpid": 2, "table_size": 12}]}, "0x2 has a `table_size` of 12"),
    ],
)
@pytest.mark.filterwarnings("ignore:Pydantic serializer")
def test_bad_site_settings_leave_the_old_ones_running(start, caplog, keys, message):
    hang_up = start(net := FakeNetwork(ring(3), access=NO_TELNET))
    first = net.controller
    hang_up(**keys)
    assert "the old ones stay" in caplog.text and message in caplog.text
    assert net.controller is first
    assert passes(net, **WEB) and not passes(net, **NO_TELNET[0]["match"])


def test_an_empty_file_takes_no_access_rule_away(tmp_path, caplog):
    net, path = FakeNetwork(ring(3), start=False, access=NO_TELNET), tmp_path / "settings.yaml"
    path.touch()
    files = Files(net.settings, path)
    os.kill(os.getpid(), signal.SIGHUP)
    assert files.advance(net.controller) is None and "is empty" in caplog.text
    path.write_text("access: []")
    os.kill(os.getpid(), signal.SIGHUP)
    assert files.advance(net.controller).context.settings.access == ()


def test_a_hidden_rule_is_logged_at_the_start_and_on_sighup(start, caplog):
    hang_up = start(net := FakeNetwork(ring(3), access=NO_TELNET * 2))
    assert caplog.text.count("is hidden by access rule 1") == 1
    hang_up(access=net.settings.access[:1] * 3)
    assert caplog.text.count("is hidden by access rule 1") == 3
