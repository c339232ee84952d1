"""A running network goes from the release's controller to this one, on Open vSwitch."""

import re
import subprocess
import sys
import time
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import pytest

import controller_apps
from emulation._cluster import ClusterEntry, read_cluster
from emulation._controller import FABRIC
from emulation._scenario import FlowSpec
from netmodel import (
    Chain,
    ControllerType,
    Flow,
    Function,
    Plan,
    Services,
    load_network,
    load_plan,
    save_plan,
)
from solvers.chains import plan_chains
from solvers.controllers import plan_controllers
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors
from tests.end_to_end.tools import await_flowing, identities, lost, traffic, until

pytestmark = pytest.mark.sandboxed

PRESENT = Path(controller_apps.__file__).parents[1]
IDLE_S = 3
RECONNECT_S = 5  # on a busy machine a switch may need three tries, a second apart
SETTINGS = {"idle_timeout_s": IDLE_S, "reconnect_s": RECONNECT_S}
# The manager runs this as it starts, so each log says whose code has written it.
WITNESS = "import sys, controller_apps; print('code:', *controller_apps.__path__, file=sys.stderr)"


@pytest.fixture
def build_old(build, release, tmp_path, monkeypatch):
    """As `build`, with the release's controllers. Those that start later are the present ones."""

    def start(network, settings=(), **options):
        (tmp_path / "witness.py").write_text(WITNESS)
        arguments = ("--user-flags", str(tmp_path / "witness.py"), *FABRIC)
        monkeypatch.setenv("PYTHONPATH", str(release))
        bed = build(network, arguments=arguments, settings=SETTINGS | dict(settings), **options)
        monkeypatch.setenv("PYTHONPATH", str(PRESENT))
        assert {code_of(process) for process in bed.controller.running} == {release}
        for host in () if bed.hybrid else bed.hosts.values():
            host.know(other for other in bed.hosts.values() if other is not host)
        bed.introduce_hosts()
        return bed

    return start


def code_of(process):
    return Path(re.findall(r"(?m)^code: (.*)$", process.log)[-1]).parent


def restart(bed, *sites, code=PRESENT):
    plane = bed.controller
    plane.kill(*sites)
    plane.start(*sites)
    bed.require(plane.is_listening, "the controller to start")
    assert {code_of(plane.sites[site]) for site in sites or plane.sites} == {code}
    bed.await_discovery()
    if bed.cluster:
        bed.await_masters()
    if bed.plan:
        until(bed, plane.matches_plan)


def outlast_recovery(bed, probes):
    """A new controller may leave rules that it has not adopted until `reconnect_s` has passed."""
    moment = time.time() + RECONNECT_S + 0.5
    until(bed, lambda: all(trace.flows_since(moment) for trace in probes.traces))


def upgrade(bed, pairs, cut, check=lambda bed, ways: None, steps=restart):
    """`check` looks at the running flows before and after. Then the link `cut` fails."""
    from emulation._capture import ways

    with traffic(bed, *pairs, interval_s=0.1) as background:
        await_flowing(bed, background.traces)
        check(bed, ways(bed, pairs))
        with traffic(bed, *pairs, interval_s=0.02) as probes:
            steps(bed)
            outlast_recovery(bed, probes)
        assert lost(probes.traces) == 0
        seen = ways(bed, pairs)
        check(bed, seen)
        [cable] = bed.between(*cut)
        assert any(set(cut) <= set(way.path) for way in seen.values())
        bed.link_down(cable)
        await_flowing(bed, background.traces)
    assert_nothing_is_left(bed)


def lasting(bed):
    """All rules but those for hosts, which go by themselves after minutes."""
    return {
        (name, re.sub(r"cookie=\w+, ", "", rule))
        for name in sdn_switches(bed)
        for rule in ofctl(bed, name, "dump-flows", "--no-stats").splitlines()
        if not re.search(r"idle_timeout=\d{3}", rule)
    }


def sdn_switches(bed):
    return [name for name, switch in bed.switches.items() if not switch.legacy]


def ofctl(bed, name, command, *flags):
    switch = bed.switches[name]
    return switch.ovs("ovs-ofctl", "-OOpenFlow13", *flags, command, switch.name)


def assert_nothing_is_left(bed):
    """An idle network has no rule but those that this controller writes to empty switches."""
    until(bed, lambda: not any(f"idle_timeout={IDLE_S}," in rule for _, rule in lasting(bed)))
    until(bed, lambda: all("meter=" not in ofctl(bed, x, "dump-meters") for x in sdn_switches(bed)))
    left = lasting(bed)
    while bed.wait(lambda left=left: left - lasting(bed), 1):  # the rest follow a first rule
        left &= lasting(bed)
    for cable in bed.cables:
        bed.link_up(cable)
    bed.controller.kill()
    for name in sdn_switches(bed):
        ofctl(bed, name, "del-flows")
    restart(bed)
    bed.introduce_hosts()
    bed.wait(lambda: left <= lasting(bed), 10)
    assert left - lasting(bed) == set()


def groups_in_use(bed):
    return sum("group:" in rule for _, rule in identities(bed))


def test_flows_with_and_without_failover(build_old):
    protected = [("s1", "s2"), ("s4", "s2"), ("s3", "s5")]
    pairs = [*protected, ("s2", "s1"), ("s2", "s4"), ("s5", "s2")]
    bed = build_old("ring:5", flows=[FlowSpec(*pair, failover=True) for pair in protected])

    def are_protected(bed, _):
        until(bed, lambda: bed.controller.protected_flows() == len(protected))
        assert groups_in_use(bed) >= len(protected)

    upgrade(bed, pairs, ("s1", "s2"), are_protected)


def full_plan():
    network = load_network("ring:5")
    services = Services((Function("f", ("s3",)),), (Chain("s1", "s2", ("f",)),))
    return Plan(
        network,
        chains=plan_chains(network, services),
        sensors=plan_sensors(network, ["s4"], sources=["s5"], count=1, sites=["s3"]),
        rates=plan_rates(network, [Flow("s2", "s5", 5)], up_to_demand=True),
    )


PLANNED = [("s1", "s2"), ("s5", "s4"), ("s2", "s5"), ("s2", "s1")]


def assert_the_plan_holds(bed, ways):
    assert ways["s1", "s2"].functions == ("f",)
    assert "s3" in ways["s5", "s4"].path
    assert "rate=5000" in ofctl(bed, "s2", "dump-meters")
    assert "meter:" in ofctl(bed, "s2", "dump-flows")


def test_a_chain_a_sensor_and_a_rate(build_old):
    plan = full_plan()
    bed = build_old(plan.network, plan=plan)
    upgrade(bed, PLANNED, ("s1", "s2"), assert_the_plan_holds)


def test_a_hybrid_network(build_old, release, tmp_path):
    network = load_network("ring:5")
    save_plan(Plan(network), path := tmp_path / "released.json")
    (flows := tmp_path / "flows.csv").write_text("s1,1\ns4,1\ns5,1")
    flags = path, "--budget=15", f"--switch-flows={flows}", f"--plan={path}", "--time-limit=1"
    command = sys.executable, "-m", "signalbox", "plan", "upgrade", *flags
    subprocess.run(command, cwd=release, check=True)  # the plan is the release's own
    plan = load_plan(path)
    assert plan.switches == ("s1", "s4", "s5")
    pairs = [("s2", "s5"), ("s5", "s2"), ("s2", "s3"), ("s1", "s5"), ("s4", "s2")]
    upgrade(build_old(network, plan=plan), pairs, ("s1", "s5"))


def test_a_cluster_member_by_member_while_new_flows_start(build_old, release, monkeypatch):
    plan = full_plan()
    # With a placement, a member that returns gets its switches back, so both have work to do.
    types = (ControllerType("Ryu", 60), ControllerType("os-ken", 60))
    placement = plan_controllers(plan.network, types=types, rates=15, controllers=2)
    plan = replace(plan, controllers=placement)
    cluster = read_cluster(ClusterEntry(lease_s=2), plan.network, plan)
    bed = build_old(plan.network, plan=plan, cluster=cluster)
    first, second = cluster.sites
    unused = [pair for pair in permutations(bed.hosts, 2) if pair not in PLANNED]
    # The member that has run longest steers the plan's flows. So the second step, in which the
    # release merely restarts, has the present code steer through the release's switches.
    steps = [(first, PRESENT), (second, release), (second, PRESENT)]

    def member_by_member(bed):
        for turn, (site, code) in enumerate(steps):
            monkeypatch.setenv("PYTHONPATH", str(code))
            restart(bed, site, code=code)
            assert all(bed.controller.domains().values())
            with traffic(bed, *unused[turn :: len(steps)], interval_s=0.05) as new:
                await_flowing(bed, new.traces)
            assert "ignored" not in bed.controller.log
            assert lost(new.traces) == 0

    upgrade(bed, PLANNED, ("s1", "s2"), assert_the_plan_holds, steps=member_by_member)
