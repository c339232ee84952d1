"""Measure an emulated testbed with real packets. For use in the sandbox."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from emulation._bed import Send, Way
from emulation._capture import ways
from emulation._delivery import Delivery, Strain
from emulation._events import Event
from emulation._generator import Generator
from emulation._probes import Probe
from emulation._recorder import Recorder
from emulation._replanning import plan_in_force, proposals
from emulation._scenario import Scenario
from emulation._strain import Gauge
from emulation._testbed import Testbed
from emulation._trace import Trace
from emulation._traffic import Traffic
from emulation._transfers import Transfer
from netmodel import Plan


def probe_traffic(scenario: Scenario, bed: Testbed, *, measure: bool = True) -> Traffic:
    pairs = [(bed.host(flow.ends[0]), bed.host(flow.ends[1])) for flow in scenario.flows]
    probes = [flow.probe for flow in scenario.flows]
    return Traffic(
        pairs, scenario.probe_ms / 1000, probes, measure=measure, longest_trip_s=bed.longest_trip_s
    )


def sender(bed: Testbed) -> Send:
    def send(transfers: Sequence[Transfer]) -> Callable[[], list[Delivery]]:
        generator = Generator(transfers, bed.host, bed.longest_trip_s, keep_times=True)
        generator.start()
        return generator.finish

    return send


class Instruments:
    """See `emulation._bed.Instruments` for what each method does."""

    def __init__(self, bed: Testbed, scenario: Scenario) -> None:
        self._bed, self._scenario = bed, scenario
        # Before the probes, which take any ports that are free.
        self._generator = Generator(scenario.traffic, bed.host, bed.longest_trip_s)
        self._gauge: Gauge | None = None
        self._traffic = probe_traffic(scenario, bed)
        self.traces: Sequence[Trace] = self._traffic.traces
        self.probes: Sequence[Probe] = self._traffic.probes
        self._recorder = Recorder(bed, scenario, self.traces)
        self.seen = self._recorder.seen

    def now(self) -> float:
        return time.time()

    @contextmanager
    def probing(self) -> Iterator[None]:
        with self._recorder, self._traffic:
            yield

    def live_sites(self) -> list[str]:
        return [name for name, process in self._bed.controller.sites.items() if process.pid]

    def protected_flows(self) -> int:
        return self._bed.controller.protected_flows()

    def control(self, event: Event) -> None:
        plane = self._bed.controller
        if event.kind.startswith("etcd"):
            action = plane.etcd.start if event.kind == "etcd_up" else plane.etcd.kill
            action(*map(int, event.nodes))
        elif event.kind in ("controller_pause", "controller_resume"):
            for site in event.nodes or plane.sites:
                plane.sites[site].pause(event.kind == "controller_pause")
        else:
            (plane.start if event.kind == "controller_up" else plane.kill)(*event.nodes)

    def move_host(self, host: str, to: str) -> None:
        with self._recorder.paused():
            self._bed.host_move(host, to)

    def set_function(self, name: str, node: str, working: bool) -> None:
        self._bed.appliances.functions[name, node].set_working(working)

    def apply_plan(self, plan: Plan) -> bool:
        return bool(self._bed.controller.pid) and self._bed.apply_plan(plan)

    def change_settings(self, settings: Mapping[str, Any]) -> None:
        self._bed.change_settings(settings)

    def proposals(self) -> list[dict[str, Any]]:
        return proposals(self._bed)

    def plan_in_force(self) -> Plan | None:
        return plan_in_force(self._bed)

    def send(self, transfers: Sequence[Transfer]) -> Callable[[], list[Delivery]]:
        return sender(self._bed)(transfers)

    def start_traffic(self) -> float:
        self._gauge = Gauge(self._bed)
        self._generator.start(start := time.time())
        return start

    def tend_traffic(self) -> bool:
        if self._gauge:
            self._gauge.widen_buffers()
        return self._generator.thread.is_alive()

    def stop_traffic(self) -> tuple[list[Delivery], Strain]:
        assert self._gauge
        return self._generator.finish(wait=False), self._gauge.read()

    def ways(self, flows: Sequence[int]) -> list[Way | None]:
        packets = [(*self._scenario.flows[flow].ends, self.probes[flow]) for flow in flows]
        return list(map(ways(self._bed, packets).get, packets))
