"""Controllers that die, and clusters of them, on Open vSwitch and etcd."""

import shutil
import signal
from dataclasses import replace

import pytest

from emulation._cluster import ClusterEntry, read_cluster
from netmodel import Plan, load_network, random_flows
from netmodel._controller_types import ControllerType
from solvers.controllers import plan_controllers
from solvers.upgrade import plan_upgrade
from tests.end_to_end.tools import (
    await_flowing,
    holders,
    identities,
    lost,
    ping,
    traffic,
    until,
)

pytestmark = pytest.mark.sandboxed

TYPES = (ControllerType("Ryu", 60, 36, 0.1), ControllerType("os-ken", 60, 20, 0.5))
# Rules must not come or go by themselves while a test compares them.
LASTING = {"idle_timeout_s": 600}


def forty_flows(bed):
    pairs = [(flow.source, flow.target) for flow in random_flows(bed.network, 40, seed=1)]
    for source, target in pairs:
        bed.hosts[source].know([bed.hosts[target]])
    bed.introduce_hosts()
    return pairs


def lasting(bed):
    """Without the rules that admit a cut link, which a new master deletes in its own time."""
    cut = {
        (name, f"priority={priority},in_port={end.node.ports[end]}{follows}")
        for cable in bed.cables
        if cable.cut
        for name, end in zip((cable.link.source, cable.link.target), cable.interfaces, strict=True)
        for priority, follows in ((200, " "), (310, ","))
    }
    rules = identities(bed)
    return {x for x in rules if not any(name == x[0] and text in x[1] for name, text in cut)}


def cluster_of(network, plan=None, **entry):
    return read_cluster(ClusterEntry(**entry), network, plan)


def test_a_lone_controller_is_killed_and_restarted_under_forty_flows(build):
    bed = build("sndlib/cost266")
    bed.switches["Paris"].ovs(
        "ovs-ofctl", "add-flow", bed.switches["Paris"].name, "priority=0,actions="
    )
    with traffic(bed, *forty_flows(bed), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        before = identities(bed)
        bed.controller.kill()
        bed.controller.start()
        until(bed, lambda: "adopted" in bed.controller.log and bed.controller.hosts() == 37)
        bed.await_discovery()
        await_flowing(bed, probes.traces)
        assert identities(bed) == before
    assert lost(probes.traces) == 0


def test_three_controllers_on_cost266(build):
    network = load_network("sndlib/cost266")
    plan = Plan(network, controllers=plan_controllers(network, types=TYPES, rates=2, controllers=3))
    cluster = cluster_of(network, plan, etcd=3)
    assert {site.framework for site in cluster.sites.values()} == {"ryu", "os-ken"}
    bed = build(network, plan=plan, cluster=cluster, settings=LASTING)
    plane, mapping, pairs = bed.controller, plan.placement.mapping, forty_flows(bed)

    with traffic(bed, *pairs, interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        before = identities(bed)
        plane.etcd.kill(1)
        assert len(bed.controlled(patience_s=20)) == 37
        before = {rule for rule in before if "table=1, " not in rule[1] or "dl_src" in rule[1]}
        for site in cluster.sites:
            plane.kill(site)
            bed.await_masters()
            first, second, *_ = (bed.hosts[n] for n in mapping if mapping[n] == site)
            ping(first, second.ip)
            plane.start(site)
            bed.await_masters()
        await_flowing(bed, probes.traces)
        assert before <= identities(bed)
    assert lost(probes.traces) == 0

    def link_of(site):
        """One in its domain that a flow crosses."""
        for source, target in pairs:
            ours = {node for node in holders(bed, source, target) if mapping[node] == site}
            if cables := [c for c in bed.cables if {c.link.source, c.link.target} <= ours]:
                return cables[0]
        raise AssertionError("no flow crosses its domain")

    dead, sleeper, _ = cluster.sites
    with traffic(bed, *pairs, interval_s=0.05) as probes:
        cable = link_of(dead)
        plane.kill(dead)
        bed.link_down(cable)
        await_flowing(bed, probes.traces)
        plane.start(dead)
        bed.await_masters()

        # It sleeps through a cut and its repair, and wakes up with that news in its sockets.
        cable = link_of(sleeper)
        plane.sites[sleeper].pause()
        bed.link_down(cable)
        bed.await_masters()
        await_flowing(bed, probes.traces)
    with traffic(bed, *pairs, interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        before = lasting(bed)
        plane.sites[sleeper].pause(False)
        until(bed, lambda: "lost the lease" in plane.sites[sleeper].log)
        until(bed, lambda: plane.sites[sleeper].log.count("joined the cluster") == 3)
        bed.await_masters()
        assert lasting(bed) == before
    assert lost(probes.traces) == 0


def test_without_etcd_masters_repair_their_own_and_switches_refuse_a_deposed_one(build):
    network = load_network("ring:4")
    # One controller has s1, s2 and s3, and two ways between s1 and s3 among them.
    network = replace(network, links=(*network.links, replace(network.links[0], target="s3")))
    upgrade = plan_upgrade(network, 1000, controller_capacity=1000)
    mapping = {"s1": "s1", "s2": "s1", "s3": "s1", "s4": "s4"}
    plan = Plan(network, upgrade=replace(upgrade, mapping=mapping, backups={}))
    cluster = cluster_of(network, controllers=("s1", "s4"))
    bed = build(network, plan=plan, cluster=cluster, settings=LASTING)
    plane = bed.controller
    bed.introduce_hosts()
    with traffic(bed, ("s4", "s1")) as steady, traffic(bed, ("s1", "s3")) as probes:
        await_flowing(bed, steady.traces + probes.traces)
        plane.etcd.kill()
        until(bed, lambda: plane.log.count("etcd does not answer") == 2)
        bed.link_down(*bed.between("s1", "s3"))
        await_flowing(bed, probes.traces)
        ping(bed.hosts["s2"], bed.hosts["s3"].ip)
        plane.etcd.start()
        ping(bed.hosts["s2"], bed.hosts["s4"].ip)
    assert lost(steady.traces) == 0
    assert "lost the lease" not in plane.log

    # With etcd gone again, only the switches can tell a sleeper that it has been replaced.
    plane.sites["s1"].pause()
    plane.etcd.kill()  # which ends its watch, or the news would wait in that socket
    plane.etcd.start()
    bed.await_masters()
    bed.link_up(*bed.between("s1", "s3"))
    until(bed, lambda: holders(bed, "s1", "s3") == {"s1", "s3"})
    plane.etcd.kill()
    bed.link_down(*bed.between("s2", "s3"))
    until(bed, lambda: holders(bed, "s2", "s3") == holders(bed, "s3", "s2") == {"s1", "s2", "s3"})
    before = identities(bed)
    plane.sites["s1"].pause(False)
    until(bed, lambda: plane.sites["s1"].log.count("has a later master") == 3)
    assert identities(bed) == before

    plane.etcd.start()
    until(bed, lambda: plane.sites["s1"].log.count("joined the cluster") == 2)
    bed.await_masters()
    logged = len(plane.sites["s4"].log)
    plane.sites["s1"].signal(signal.SIGTERM)
    assert plane.sites["s1"].await_end() == 0
    until(bed, lambda: "s1 has gone" in plane.sites["s4"].log[logged:])


def test_a_new_and_empty_etcd_will_do(build):
    from emulation._sandbox import SCRATCH

    bed = build("ring:4", cluster=cluster_of(load_network("ring:4"), controllers=("s1", "s3")))
    plane = bed.controller
    bed.introduce_hosts()
    with traffic(bed, ("s1", "s3"), ("s4", "s2")) as probes:
        await_flowing(bed, probes.traces)
        plane.etcd.kill()
        shutil.rmtree(SCRATCH / "etcd1")
        plane.etcd.start()
        until(bed, lambda: plane.log.count("joined the cluster") == 4)
        ping(bed.hosts["s2"], bed.hosts["s3"].ip)
    assert lost(probes.traces) == 0


def test_a_hybrid_network_outlives_each_of_its_controllers(build):
    network = load_network("topozoo/Abilene")
    plan = Plan(network, upgrade=plan_upgrade(network, "50%", controller_capacity=12))
    cluster = cluster_of(network, plan)
    assert len(cluster.sites) == 2
    bed = build(network, plan=plan, cluster=cluster)
    bed.introduce_hosts()
    pairs = [(flow.source, flow.target) for flow in random_flows(network, 20, seed=1)]
    with traffic(bed, *pairs, interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
    with traffic(bed, *pairs, interval_s=0.05) as probes:
        for site in cluster.sites:
            bed.controller.kill(site)
            bed.await_masters()
            until(bed, bed.controller.matches_plan)
            bed.controller.start(site)
            # Or the next kill could leave a switch that is yet to call back with no controller.
            until(bed, lambda x=bed.controller.sites[site]: x.connections() == len(plan.switches))
            bed.await_masters()
    assert lost(probes.traces) == 0
    with traffic(bed, *((b, a) for a, b in pairs), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
