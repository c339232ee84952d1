"""An operator reads, applies and undoes proposals, which outlast a restart."""

import pytest

from controller_apps._files import Files
from controller_apps._reload import successor
from controller_apps._state_file import StateFile
from netmodel import InputError, save_plan
from netmodel.shared import Settings, plan_text
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.fake_planning import APPLY, Planning
from tests.controller_apps.test_replanning import blank, with_sensor
from tests.controller_apps.test_restart import lost, streaming
from tests.controller_apps.test_state_file import signal_handlers  # noqa: F401

PLAN = with_sensor(blank(ring(5)), "s1", "s2")
MOVE = {"sites": "s5"}


def test_nothing_changes_until_an_operator_applies_it_and_undo_brings_the_old_plan_back():
    net = FakeNetwork(ring(5), plan=PLAN)
    streams, planning = streaming(net, [(3, 1)], 9), Planning(net, sensors=MOVE)
    planning.await_one("open", 4)
    [listed] = planning.api("proposals")["proposals"]
    assert listed["summary"] == "sensors at s5 instead of s2"
    assert (listed["id"], listed["planner"], listed["applied"]) == (1, "sensors", False)
    assert net.journey(3, 1).nodes == [3, 2, 1]
    assert "has not been applied" in planning.api("POST proposals/1/undo", status=409)
    assert planning.api("POST proposals/1/apply")["can_undo"]
    net.run(1)
    assert net.journey(3, 1).nodes == [3, 4, 5, 1]
    assert "applied already" in planning.api("POST proposals/1/apply", status=409)
    assert planning.api("POST proposals/1/undo")["state"] == "undone"
    net.run(8)
    assert planning.plan.sensors == PLAN.sensors
    assert (net.journey(3, 1).nodes, lost(net, streams)) == ([3, 2, 1], 0)


def test_an_app_that_applies_does_not_overrule_an_undo():
    net = FakeNetwork(ring(5), plan=PLAN)
    planning = Planning(net, sensors={"hold_s": 1, **MOVE, **APPLY})
    planning.await_one("applied", 4)
    planning.api("POST proposals/1/undo")
    net.run(15)
    [waiting] = planning.having("open")
    assert (waiting.id, waiting.note) == (2, "an operator has undone the last one")
    assert planning.plan.sensors.sensors == ("s2",)


@pytest.mark.parametrize("what", ["network", "plan"])
def test_a_proposal_whose_ground_has_changed_is_refused_at_once_and_then_dropped(what):
    net = FakeNetwork(ring(5), plan=PLAN)
    planning = Planning(net, sensors=MOVE)
    planning.await_one("open", 4)
    if what == "plan":
        planning.api("PUT plan", plan_text(with_sensor(PLAN, "s1", "s3")))
    else:
        net.cut(net.cable(3, 4))
        net.run(0.02)
    assert f"the {what} has changed" in planning.api("POST proposals/1/apply", status=409)
    net.run(1)
    assert planning.desk.proposal(1).state == "dropped"
    assert planning.plan.sensors.sensors != ("s5",)


def test_only_a_plan_that_is_still_in_force_can_be_undone():
    net = FakeNetwork(ring(5), plan=PLAN)
    planning = Planning(net, sensors=MOVE | APPLY)
    planning.await_one("applied", 4)
    planning.api("PUT plan", plan_text(blank(ring(5))))
    assert "the plan has changed since" in planning.api("POST proposals/1/undo", status=409)


@pytest.mark.parametrize("name", ["7", "one", "-1", "9" * 5000, "²"])
def test_an_unknown_proposal_is_not_found(name):
    planning = Planning(FakeNetwork(ring(3), start=False))
    assert "proposal" in planning.api(f"POST proposals/{name}/apply", status=404)


def test_proposals_and_their_plans_survive_a_restart_and_new_settings(tmp_path):
    net = FakeNetwork(ring(5), plan=PLAN)
    save_plan(PLAN, tmp_path / "plan.json")
    paths = {"plan": tmp_path / "plan.json", "state": tmp_path / "state.json"}

    def restart(**goals):
        net.kill_controller()
        files = Files(net.settings.model_copy(update=paths))
        net.controller = files.start(b"secret")
        planning = Planning(net, state=files.state, **goals)
        for number in net.switches:
            net.run(0.3)
            net.switch_up(number)
        net.run(7)
        return planning

    before = restart(sensors=MOVE).api("proposals")
    planning = restart()
    assert planning.api("proposals") == before
    planning.api("POST proposals/1/apply")
    planning = restart()
    assert planning.plan.sensors.sensors == ("s5",)
    assert len(successor(net.controller, net.settings, b"", PLAN).proposals.entries) == 1
    planning.api("POST proposals/1/undo")
    assert restart().plan.sensors.sensors == ("s2",)


def test_a_damaged_proposal_in_the_state_file_is_named(tmp_path):
    (path := tmp_path / "state.json").write_text('{"format": 1, "proposals": {"1": {}}}')
    with pytest.raises(InputError, match=r"state.json: proposals.1.planner: Field required"):
        Files(Settings(state=path))


def test_what_an_app_applies_is_on_disk_before_anyone_can_see_it(tmp_path):
    net, path = FakeNetwork(ring(5), plan=PLAN), tmp_path / "state.json"
    planning = Planning(net, state=StateFile(path), sensors=MOVE | APPLY)
    for _ in range(1000):
        net.run(0.01)
        if planning.having("applied"):
            break
    assert StateFile(path).plan.sensors.sensors == ("s5",)


def test_in_a_cluster_one_proposes_any_applies_and_all_may_restart():
    net = FakeCluster(ring(5), "AB", plan=PLAN)
    apps = {name: Planning(net, x.member, sensors=MOVE) for name, x in net.processes.items()}
    apps["B"].await_one("open", 4)
    assert not apps["B"].calls
    apps["B"].api("POST proposals/1/apply")
    net.start_flows((3, 1), wait_s=1)
    assert net.journey(3, 1).nodes == [3, 4, 5, 1]
    for name in "AB":
        net.kill(name)
    net.run(4)
    apps = {name: Planning(net, net.start(name).member) for name in "AB"}
    net.run(3)
    apps["A"].api("POST proposals/1/undo")
    net.run(1)
    assert apps["B"].desk.proposal(1).state == "undone"
    assert net.journey(3, 1).nodes == [3, 2, 1]


def test_the_book_stays_small_and_gives_no_number_twice():
    net = FakeNetwork(ring(5), plan=PLAN)
    planning = Planning(net, sensors=MOVE)
    planning.await_one("open", 4)
    book = net.controller.proposals
    entry = book.entries[1]
    for number in range(200):
        book.close(book.add(entry), "applied" if number % 2 else "dropped")
    assert (len(book.entries) < 64, max(book.entries), book.entries[1]) == (True, 201, entry)
