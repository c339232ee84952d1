"""The controller's figures for Prometheus, read at each scrape."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from controller_apps._api import network, site
from controller_apps._api.live import Live
from controller_apps._install.updates import BOUNDS_S

_GAUGES = {
    "healthy": "1 if the controller can do all its work",
    "switches": "Switches that are connected",
    "switches_down": "Known switches that are not connected",
    "switches_closed": "Switches that have shut their hosts out",
    "links": "Links that work",
    "links_down": "Known links that do not work",
    "hosts": "Known hosts",
    "flows": "Flows, refused ones included",
    "flows_refused": "Flows without a path",
    "flows_installing": "Flows whose rules are not confirmed yet",
    "flows_failed": "Flows that cannot be installed",
    "shared_hosts": "Hosts that shared rules lead to",
    "streams": "Multicast and broadcast streams that have trees",
    "drains": "Drained links and switches",
    "access_rules": "Access rules",
    "vlans": "VLANs",
    "routes": "Static routes",
}
_COUNTERS = {
    "packet_ins": "Packets that switches sent to the controller",
    "flow_setups": "Flows that were started",
    "rule_changes": "Changes sent to switches",
    "errors": "Internal errors that the controller has outlived",
    "link_failures": "Times that a link stopped working",
}
_REFUSALS = ("rate", "pin", "hosts", "flows")


def registry(live: Live) -> CollectorRegistry:
    found = CollectorRegistry()
    found.register(_Figures(live))
    ProcessCollector(registry=found)
    return found


class _Figures(Collector):
    def __init__(self, live: Live) -> None:
        self._live = live

    def collect(self) -> Iterator[Metric]:
        status, counts = network.status(self._live), self._live.controller.context.counts
        for name, text in _GAUGES.items():
            yield GaugeMetricFamily(f"signalbox_{name}", text, getattr(status, name))
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"signalbox_{name}", text, counts[name])
        refused = CounterMetricFamily(
            "signalbox_packets_refused", "Packets beyond a limit or a pin", labels=["reason"]
        )
        for reason in _REFUSALS:
            refused.add_metric([reason], counts[f"refused/{reason}"])
        yield refused
        yield self._update_times()
        yield from self._network()
        yield from self._access()
        yield from self._site()

    def _access(self) -> Iterator[Metric]:
        controller, labels = self._live.controller, ["rule", "name", "action"]
        packets, sizes = (
            CounterMetricFamily(f"signalbox_access_{x}", f"The {x} that it decided", labels=labels)
            for x in ("packets", "bytes")
        )
        met = set[int]().union(*controller.hits.counts.values())
        for position, rule in enumerate(controller.intents.access.rules):
            count = controller.hits.total(position) if position in met else (0, 0)
            for family, value in zip((packets, sizes), count, strict=True):
                family.add_metric([str(position + 1), rule.name or "", rule.action], value)
        yield from (family for family in (packets, sizes) if family.samples)

    def _site(self) -> Iterator[Metric]:
        labels = ["vlan", "name", "gateways"]
        hosts = GaugeMetricFamily("signalbox_vlan_hosts", "Known hosts in it", labels=labels)
        ports = GaugeMetricFamily("signalbox_vlan_ports", "Ports that carry it", labels=labels)
        for vlan in site.vlans(self._live).vlans:
            own = str(vlan.id), vlan.name or "", " ".join(vlan.gateways)
            hosts.add_metric(own, vlan.hosts)
            ports.add_metric(own, len(vlan.untagged) + len(vlan.tagged))
        resolved = GaugeMetricFamily(
            "signalbox_route_resolved", "1 if its next hop is known", labels=["prefix", "via"]
        )
        for route in site.routes(self._live).routes:
            resolved.add_metric([route.prefix, route.via], route.mac is not None)
        yield from (family for family in (hosts, ports, resolved) if family.samples)

    def _update_times(self) -> Metric:
        family = HistogramMetricFamily(
            "signalbox_update_seconds", "From solving a batch to its last barrier", labels=["kind"]
        )
        for verb, tally in self._live.controller.flows.updates.tallies.items():
            buckets = zip([*map(str, BOUNDS_S), "+Inf"], accumulate(tally.counts), strict=True)
            family.add_metric([verb], list(buckets), tally.total_s)
        return family

    def _network(self) -> Iterator[Metric]:
        topology, ports = network.topology(self._live), ["switch", "port", "neighbour"]
        up = GaugeMetricFamily("signalbox_link_up", "1 if the link works", labels=ports)
        load = GaugeMetricFamily(
            "signalbox_link_load_bits_per_second", "What flows send out of a port", labels=ports
        )
        for x in topology.links:
            ends = (
                (x.source, str(x.source_port), x.target),
                (x.target, str(x.target_port), x.source),
            )
            for labels, mbps in zip(ends, x.load_mbps, strict=True):
                up.add_metric(labels, x.up)
                load.add_metric(labels, mbps * 1e6)
        rules = GaugeMetricFamily("signalbox_switch_rules", "Our rules there", labels=["switch"])
        speeds = GaugeMetricFamily(
            "signalbox_switch_rule_seconds", "Time to change one rule", labels=["switch"]
        )
        for switch in topology.switches:
            if switch.rule_ms is not None:
                rules.add_metric([switch.name], switch.rules)
                speeds.add_metric([switch.name], switch.rule_ms / 1000)
        yield from (up, load, rules, speeds)
