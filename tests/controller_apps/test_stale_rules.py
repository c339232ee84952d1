"""Ways in which a cluster could leave a rule behind, judged by packets and the switches' tables."""

from controller_apps._core import messages as m
from simulation._table import Entry
from tests.controller_apps.test_cluster import three_domains

IDLE_S = 5


def assert_idle_flows_leave_nothing(net):
    net.run(IDLE_S + net.settings.reconnect_s + 2)
    net.forget()
    net.run(2 * IDLE_S)
    assert not net.flow_rules()
    assert not net.writes()


def commit_slowly(net, name, seconds):
    """For that long, one batch of this member's gets through in every 0.2 s."""
    process = net.processes[name]

    def let_through(last):
        process.cut_off = False
        net._keep_lease(process)
        process.cut_off = not last

    process.cut_off, turns = True, round(seconds / 0.2)
    for turn in range(1, turns + 1):
        net.later(turn * 0.2, let_through, turn == turns)


def test_frames_that_waited_at_a_switch_start_no_flow_after_it_has_changed_masters():
    net = three_domains(idle_timeout_s=IDLE_S)
    net.switch_down(1)
    net.run(1)
    net.switch_up(1)
    net.unplug("s1", 1)
    packets = net.stream(1, 4, 5, interval_s=0.02)
    net.run(0.15)  # too short to learn that the host's port is no link
    assert net.masters()[1] == "s3"
    net.connect("s1", 1)
    net.run(5)
    assert net.masters()[1] == "s1"
    assert packets[-1] in net.hosts[4].heard
    assert_idle_flows_leave_nothing(net)


def test_a_host_that_one_member_saw_elsewhere_for_a_moment_has_its_flows_left_alone():
    net = three_domains(idle_timeout_s=IDLE_S, reconnect_s=IDLE_S / 2)
    stray = net.new_port(5)
    net.mend([stray])
    net.run(2)
    net.start_flows((1, 2))
    net.processes["s5"].paused = True  # so it learns and forgets the host before it tells anyone
    net.arrive(stray, net.hosts[1].packet_for(net.hosts[6]))
    net.cut([stray])
    net.run(0.1)
    net.processes["s5"].paused = False
    assert_idle_flows_leave_nothing(net)


def test_a_flow_is_let_go_when_its_source_moves_to_a_switch_that_its_owner_never_saw():
    net = three_domains(idle_timeout_s=IDLE_S)
    net.disconnect(4)
    net.run(1)
    for n in range(500):  # their records fill several batches, and the switch's own waits behind
        source = f"02:00:00:01:{n // 256:02x}:{n % 256:02x}"
        slot = m.Slot(m.FORWARD, 100, m.Match(None, source, net.hosts[4].mac))
        net.switches[4].rules[slot] = Entry(m.Rule(slot, output=1), 10_000 + n, net.now, None)
    net.start_flows((1, 2))
    net.move(1, 4, unplug=False)
    commit_slowly(net, "s3", 3)
    net.switch_up(4)
    net.unplug("s1", 4)
    net.unplug("s5", 4)
    net.stream(1, 2, 1.4, interval_s=0.05)
    net.run(1.4)
    net.disconnect(4)
    net.run(2)
    net.switch_up(4)
    net.run(3)
    assert_idle_flows_leave_nothing(net)
