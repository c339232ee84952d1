"""New flows a second with 1,000 access rules and with none: `python -m benchmarks.access`.

The switches are simulated, as in `benchmarks.load`. No rule fits the flows, so each meets them all.
"""

import random
import struct
from statistics import median

from benchmarks import load
from benchmarks.common import Targets, options
from benchmarks.simulated import Pair
from netmodel import load_network
from signalbox._output import print_table


def _rules(count: int) -> list[dict[str, object]]:
    """Of many shapes, as a site's are after some years."""
    draw = random.Random(1)

    def prefix() -> str:
        bits = draw.randint(12, 32)
        address = (10 << 24 | draw.getrandbits(24)) >> (32 - bits) << (32 - bits)
        return f"{'.'.join(map(str, address.to_bytes(4, 'big')))}/{bits}"

    rules: list[dict[str, object]] = []
    for _ in range(count):
        match = {"protocol": draw.choice(["tcp", "udp"]), "target_port": draw.randint(1, 5000)}
        match |= {key: prefix() for key in ("source_ip", "target_ip") if draw.random() < 0.6}
        rules.append({"match": match, "action": draw.choice(["allow", "deny"])})
    return rules


def _udp(pair: Pair) -> bytes:
    """From the EtherType on."""
    addresses = b"\x0a" + pair[9:12] + b"\x0a" + pair[3:6]
    head = struct.pack("!HBxH4xBB2x", 0x0800, 0x45, 46, 64, 17)
    return head + addresses + struct.pack("!3H20x", 40_000, 9000, 26)


def _flows_per_s(name: str, hosts_each: int, flows: int, rules: int) -> float:
    with load._network(load_network(name), load._OURS, hosts_each, access=_rules(rules)) as running:
        simulation, _ = running
        assert all(len(switch.access) >= 0.9 * rules for switch in simulation.switches)
        simulation.payload, pairs = _udp, load._pairs(simulation, flows)
        return flows / load._set_up(simulation, load._OURS, pairs, load._WINDOW).seconds


def main() -> None:
    """The machine's speed drifts, so the turns are short, and each is set against its neighbour."""
    given, targets, rows = options(__doc__, flows=5000, rules=1000, turns=9), Targets(), []
    for name, hosts_each in (("fattree:4", 8), ("sndlib/cost266", 4)):
        rates: dict[int, list[float]] = {0: [], given.rules: []}
        for turn in range(given.turns):
            for rules in sorted(rates, reverse=turn % 2 == 1):
                rates[rules].append(_flows_per_s(name, hosts_each, given.flows, rules))
        rows.append((name, round(median(rates[0])), round(median(rates[given.rules]))))
        fewer = median(100 * (1 - new / old) for old, new in zip(*rates.values(), strict=True))
        targets.at_most(f"fewer new flows on {name}, %", fewer, 20)
    print_table(("network", "flows/s without rules", f"with {given.rules}"), rows)
    targets.finish()


if __name__ == "__main__":
    main()
