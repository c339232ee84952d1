"""A routed flow's outage after a cut, beside a bridged one's: `python -m benchmarks.site`."""

import json
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import Targets, options
from emulation import emulate, load_scenario
from signalbox._output import print_table

_SWITCHES = 6
_CYCLE_S = 2.0  # time enough for the flows to return to the mended link
# Each flow runs between s1 and s3, so every cut hits all of them, and they have the same detour.
_HOSTS = {"a": ("s1", 10), "b": ("s3", 10), "c": ("s3", 20)}
_FLOWS = [("a", "b", "bridged"), ("a", "c", "routed"), ("c", "a", "routed"), ("b", "a", "bridged")]


def _outages(cuts: int) -> dict[str, list[float]]:
    network = {
        "links": [
            {"source": f"s{n + 1}", "target": f"s{(n + 1) % _SWITCHES + 1}"}
            for n in range(_SWITCHES)
        ],
        "hosts": [{"id": name, "node": node} for name, (node, _) in _HOSTS.items()],
    }
    vlans = [{"id": n, "gateways": [f"10.0.{n}.1/24"]} for n in (10, 20)]
    changes = {
        # A hold-down grows with each cut, and would keep the flows off the link for the next one.
        "controller": {"method": "shortest", "vlans": vlans, "hold_down_ms": 0},
        "hosts": {name: {"vlan": vlan} for name, (_, vlan) in _HOSTS.items()},
        "flows": [{"source": source, "target": target} for source, target, _ in _FLOWS],
        "events": [
            {"at": n * _CYCLE_S + at, kind: ["s2", "s3"]}
            for n in range(cuts)
            for at, kind in ((0.5, "link_down"), (1.0, "link_up"))
        ],
        "probe_ms": 2,
    }
    with TemporaryDirectory() as folder:
        (path := Path(folder, "network.json")).write_text(json.dumps(network))
        report = emulate(load_scenario(path, changes=changes))
    if not report.passed:
        raise SystemExit(report.failures[0])
    assert report.timeline
    found: dict[str, list[float]] = {"bridged": [], "routed": []}
    for cut in (x for x in report.timeline.events if x.kind == "link_down"):
        near = [x for x in report.timeline.outages if abs(x.time_s - cut.time_s) < 0.1]
        if not near:  # no flow lost a probe, so there is nothing to compare
            continue
        for flow, (_, _, kind) in enumerate(_FLOWS):
            found[kind].append(max((x.length_ms for x in near if x.flow == flow), default=0.0))
    if not (found["bridged"] and median(found["bridged"])):
        raise SystemExit("the bridged flows lost too few probes for a comparison")
    return found


def main() -> None:
    cuts = options(__doc__, cuts=25).cuts
    outages = _outages(cuts)
    print_table(
        (f"ring:{_SWITCHES}, {cuts} cuts", "outages", "median ms", "worst ms"),
        ((kind, len(x), round(median(x), 1), round(max(x), 1)) for kind, x in outages.items()),
    )
    targets = Targets()
    ratio = median(outages["routed"]) / median(outages["bridged"])
    targets.at_most("a routed flow's median outage, percent of a bridged one's", 100 * ratio, 120)
    targets.finish()


if __name__ == "__main__":
    main()
