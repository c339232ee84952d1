"""Plans that drive Open vSwitch: legacy segments, sensors, chains, rates, and changes of plan."""

import re
import signal
import socket
import time
from dataclasses import replace
from itertools import permutations

import networkx as nx
import pytest

from emulation._events import FloodSpec
from netmodel import Chain, Flow, Function, Plan, Services, load_network
from solvers.chains import plan_chains
from solvers.protect import plan_protection
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade
from tests.end_to_end.tools import (
    await_flowing,
    packets,
    ping,
    raw_socket,
    rules,
    traffic,
    transfer,
    until,
)

pytestmark = pytest.mark.sandboxed


def way(bed, source, target):
    from emulation._capture import ways

    return ways(bed, [(source, target)]).get((source, target))


def test_counters_show_that_every_flow_of_abilene_crosses_an_sdn_switch(build):
    network = load_network("topozoo/Abilene")
    plan = Plan(network, protect=plan_protection(network))
    bed = build(network, plan=plan)
    bed.introduce_hosts()
    pairs = list(permutations(bed.hosts, 2))
    with traffic(bed, *pairs, interval_s=0.2) as probes:
        await_flowing(bed, probes.traces)
        before = [len(trace.arrived) for trace in probes.traces]
        until(
            bed,
            lambda: all(
                len(t.arrived) >= n + 3 for t, n in zip(probes.traces, before, strict=True)
            ),
        )

    def counted():
        """For each source, the packets at the first rules of its flows."""
        found = {name: [] for name in bed.hosts}
        for switch in plan.switches:
            for rule in rules(bed, switch):
                for name, host in bed.hosts.items():
                    if "idle_timeout=30," in rule and f"dl_src={host.mac}" in rule:
                        found[name].append(packets(rule))
        return found

    assert len(plan.switches) < 11
    until(bed, lambda: all(len(counts) == 10 and min(counts) >= 3 for counts in counted().values()))
    assert not any(trace.duplicates for trace in probes.traces)
    a, b = bed.hosts["Chicago"], bed.hosts["Indianapolis"]
    assert transfer(a, b, b.ip, bytes(300_000)) == bytes(300_000)


def test_abilene_at_half_the_budget_survives_failures_in_and_around_its_islands(build):
    network = load_network("topozoo/Abilene")
    plan = Plan(network, plan_upgrade(network, "50%"))
    bed = build(network, plan=plan)
    bed.introduce_hosts()
    legacy = {name for name in bed.hosts if name not in plan.switches}
    inside = next(c for c in bed.cables if {c.link.source, c.link.target} <= legacy)
    edge = next(c for c in bed.cables if len({c.link.source, c.link.target} & legacy) == 1)
    with traffic(bed, *permutations(bed.hosts, 2), interval_s=0.25) as probes:
        await_flowing(bed, probes.traces)
        assert not any(trace.duplicates for trace in probes.traces)
        for cable, fail in (
            (inside, bed.link_down),
            (edge, bed.link_down),
            (edge, bed.link_silent),
        ):
            fail(cable)
            assert nx.is_connected(bed.graph())
            await_flowing(bed, probes.traces)
            until(bed, lambda: not bed.controller.matches_plan())
            bed.link_up(cable)
            until(bed, bed.controller.matches_plan)
            await_flowing(bed, probes.traces)
    # A switch's caches may let one flooded packet in at both gateways. A loop would repeat many.
    assert max(trace.duplicates for trace in probes.traces) <= 2


def test_an_island_carries_transit_and_broadcasts_once_and_outlives_a_restart_and_a_gateway(build):
    network = load_network("ring:5")
    upgrade = plan_upgrade(network, 10, flows={"s1": 1, "s4": 1})
    bed = build(network, plan=Plan(network, upgrade))
    s1, s2, s3, s4, s5 = bed.hosts.values()
    ping(s2, s5.ip)  # no host has announced itself
    ping(s1, s4.ip)
    assert way(bed, "s1", "s4").path in {("s1", "s5", "s4"), ("s1", "s2", "s3", "s4")}
    bed.introduce_hosts()
    ping(s2, s3.ip)
    s2.run("ip", "neighbour", "replace", s3.ip, "lladdr", s3.mac, "nud", "stale", "dev", "h2-eth0")
    s3.announce()  # which is how s2 would learn that real address
    until(bed, lambda: way(bed, "s2", "s3").path == ("s2", "s1", "s2", "s3"))

    listeners = [host.socket(socket.AF_INET, socket.SOCK_DGRAM) for host in (s1, s3, s4, s5)]
    for listener in listeners:
        listener.bind(("", 4000))
        listener.settimeout(20)
    with s2.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for text in (b"first", b"second"):
            sender.sendto(text, ("10.255.255.255", 4000))
            assert [listener.recv(99) for listener in listeners] == [text] * 4

    with traffic(bed, ("s2", "s5"), ("s5", "s2"), ("s2", "s3"), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        # A host checks its cache by unicast ARP, whose answer must not bring a real address.
        s2.run("ip", "neighbour", "change", s5.ip, "nud", "probe", "dev", "h2-eth0")
        until(bed, lambda: "REACHABLE" in s2.run("ip", "neighbour", "show", s5.ip))
        assert s5.mac not in s2.run("ip", "neighbour")
        bed.controller.kill()
        bed.controller.start()
        until(bed, bed.controller.matches_plan)
        await_flowing(bed, probes.traces)
        bed.switch_down("s1")
        await_flowing(bed, probes.traces)
    assert "s4" in way(bed, "s2", "s3").path
    until(bed, lambda: "plan: switch s1 is missing" in bed.controller.log)


def test_aliases_leave_a_gateway_that_dies_before_a_new_controller_has_adopted_its_rules(build):
    network = load_network("ring:5")
    bed = build(network, plan=Plan(network, plan_upgrade(network, 10, flows={"s1": 1, "s4": 1})))
    bed.introduce_hosts()
    with traffic(bed, ("s2", "s5"), ("s5", "s2"), ("s2", "s3"), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        bed.controller.kill()
        logged = len(bed.controller.log)
        bed.controller.start()
        until(bed, lambda: "switch s1 is up" in bed.controller.log[logged:])
        bed.wait(lambda: False, 1.8)  # its rules are read, and its host's port is on probation
        bed.switch_down("s1")
        await_flowing(bed, probes.traces)


def test_a_sensor_mirrors_meters_and_releases_and_rerouting_keeps_to_a_sensor(build):
    from emulation._flood import Flood
    from emulation._instruments import sender

    network = load_network("grid:2x3")
    sensors = plan_sensors(network, ["r1c3"], sources=["r1c1"], count=1, sites=["r2c2"])
    floods = {"limit_mbps": 2, "meter_mbps": 0.5, "block_s": 4}
    bed = build(network, plan=Plan(network, sensors=sensors), settings={"floods": floods})
    bed.introduce_hosts()
    with (
        traffic(bed, ("r1c1", "r1c3")) as probes,
        raw_socket(bed.appliances.monitors["r2c2"], 0x0800) as mirror,
    ):
        source, target = (
            bytes.fromhex(bed.hosts[n].mac.replace(":", "")) for n in ("r1c1", "r1c3")
        )
        assert mirror.recv(99)[:12] == target + source
        first = way(bed, "r1c1", "r1c3").path
        bed.link_down(*bed.between("r2c2", first[first.index("r2c2") + 1]))
        await_flowing(bed, probes.traces)
        assert "r2c2" in way(bed, "r1c1", "r1c3").path != first

        flood = Flood(
            FloodSpec(source="r2c1", target="r1c3", rate_mbps=6, seconds=3), sender(bed), 2
        )
        until(bed, lambda: "meter:" in "".join(rules(bed, "r2c1")))
        assert flood.finish().cut_ms is not None
        await_flowing(bed, probes.traces)
    assert len(re.findall("alert: sensor r2c2 .* metered to 0.5", bed.controller.log)) == 1
    until(bed, lambda: "no longer blocked" in bed.controller.log)
    until(
        bed,
        lambda: (
            "meter="
            not in bed.switches["r2c1"].ovs("ovs-ofctl", "-OOpenFlow13", "dump-meters", "s4")
        ),
    )


def test_a_chain_is_embedded_again_or_dropped_and_never_bypasses_a_function(build):
    network = load_network("line:4")
    functions = Function("f", ("s3", "s4")), Function("g", ("s1",))
    chains = plan_chains(network, Services(functions, (Chain("s1", "s2", ("f", "g")),)))
    bed = build(network, plan=Plan(network, chains=chains), settings={"probe_interval_ms": 200})
    bed.introduce_hosts()
    hosts = bed.appliances.functions
    with traffic(bed, ("s1", "s2")) as probes:
        [trace] = probes.traces
        await_flowing(bed, probes.traces)
        assert way(bed, "s1", "s2") == (("s1", "s2", "s3", "s2", "s1", "s2"), ("f", "g"))
        hosts["f", "s3"].set_working(False)
        await_flowing(bed, probes.traces)
        assert way(bed, "s1", "s2") == (
            ("s1", "s2", "s3", "s4", "s3", "s2", "s1", "s2"),
            ("f", "g"),
        )

        hosts["g", "s1"].set_working(False)
        failed_at = len(trace.sent)
        until(bed, lambda: "is dropped: it has no path through f, g" in bed.controller.log)
        until(bed, lambda: "plan: function g at s1 passes no traffic" in bed.controller.log)
        assert trace.newest <= failed_at < len(trace.sent) - 30
        hosts["g", "s1"].set_working(True)
        await_flowing(bed, probes.traces)
    assert way(bed, "s1", "s2").functions == ("f", "g")


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_a_new_plan_loses_no_packet_a_bad_one_changes_nothing_and_the_network_exports(
    build, monkeypatch, tmp_path, framework
):
    from emulation._testbed import _PLAN_FILE

    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", framework)
    network = load_network("ring:4")
    old = Plan(network, rates=plan_rates(network, [Flow("s1", "s2"), Flow("s3", "s4")]))
    paths = ("s1", "s4", "s3", "s2"), ("s3", "s4"), ("s2", "s1", "s4", "s3")
    new = replace(
        old, rates=replace(old.rates, paths=paths, rates_mbps=(5, 1000, 5), weights=(1, 1, 1))
    )
    settings = {"export": str(tmp_path / "live.json"), "stats_interval_s": 0.5}
    bed = build(network, plan=old, settings=settings)
    bed.introduce_hosts()

    def first_rule():
        [rule] = (
            r for r in rules(bed, "s3", f"dl_dst={bed.hosts['s4'].mac}") if "idle_timeout" in r
        )
        return re.search(r"cookie=\w+", rule)[0]

    with traffic(bed, ("s1", "s2"), ("s3", "s4"), ("s2", "s3"), ("s4", "s1")) as probes:
        await_flowing(bed, probes.traces)
        unchanged = first_rule()
        assert bed.apply_plan(new)
        until(bed, lambda: (way(bed, "s1", "s2").path, way(bed, "s2", "s3").path) == paths[::2])
        assert not bed.apply_plan(Plan(load_network("ring:5")))
        _PLAN_FILE.write_text('{"format": 1, "netw')
        bed.controller.signal(signal.SIGHUP)
        until(bed, lambda: "not valid JSON" in bed.controller.log)
        assert (way(bed, "s1", "s2").path, first_rule()) == (paths[0], unchanged)

        def is_measured():
            bed.controller.signal(signal.SIGUSR1)
            time.sleep(0.1)
            demands = (
                load_network(tmp_path / "live.json").demands
                if (tmp_path / "live.json").exists()
                else ()
            )
            # 100 probes a second, of 50 bytes each.
            return sum(0.02 < demand.rate_mbps < 0.06 for demand in demands) == 4

        until(bed, is_measured)
    assert all(len(trace.arrived) == len(trace.sent) for trace in probes.traces)
    assert "name no switch after these nodes of the plan: s5" in bed.controller.log
    live = load_network(tmp_path / "live.json")
    assert (len(live.links), plan_protection(live).status) == (4, "optimal")
