"""Observe a testbed for a run's timeline. The controller is asked nothing, and so not disturbed."""

import math
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from emulation._capture import Arrival, Instruction, Taps
from emulation._rule_monitor import RuleMonitor
from emulation._scenario import Scenario
from emulation._testbed import Testbed
from emulation._timeline import Observations
from emulation._trace import Trace
from emulation._traffic import PAYLOAD

_READ_EVERY_S = 0.25
_SWITCHES_READ_PER_S = 200
_FOLLOW_EVERY_S = 0.1
_PROBES_FOLLOWED_PER_S = 200
_PACKET_TYPE = 0xFFFFF004  # where a filter finds it


def _every_nth_probe(nth: int) -> list[Instruction]:
    """A filter for incoming UDP datagrams as long as a probe, whose number `nth` divides."""
    load, load_half, load_byte, load_index, half_at_index, at_index = 32, 40, 48, 1, 72, 64
    equals, jump, modulo, keep = 0x15, 0x05, 0x94, 0x06
    return [
        (load, 0, 0, _PACKET_TYPE),
        (equals, 15, 0, socket.PACKET_OUTGOING),
        (load_half, 0, 0, 12),
        (equals, 0, 3, 0x0800),
        (load_index, 0, 0, 34),  # where UDP starts
        (load_byte, 0, 0, 23),
        (jump, 0, 0, 3),
        (equals, 0, 9, 0x86DD),
        (load_index, 0, 0, 54),
        (load_byte, 0, 0, 20),
        (equals, 0, 6, socket.IPPROTO_UDP),
        (half_at_index, 0, 0, 4),
        (equals, 0, 4, 8 + PAYLOAD.size),
        (at_index, 0, 0, 12),
        (modulo, 0, 0, nth),
        (equals, 0, 1, 0),
        (keep, 0, 0, 128),
        (keep, 0, 0, 0),
    ]


class Recorder:
    """It fills `seen` while it is entered. `traces` are those of the scenario's flows."""

    def __init__(self, bed: Testbed, scenario: Scenario, traces: Sequence[Trace]) -> None:
        self._bed = bed
        self._traces = traces
        self._ends = [[bed.host(name) for name in flow.ends] for flow in scenario.flows]
        every_s = max(_FOLLOW_EVERY_S, len(traces) / _PROBES_FOLLOWED_PER_S)
        self._taps = Taps(bed, _every_nth_probe(math.ceil(every_s * 1000 / scenario.probe_ms)))
        self._rules = RuleMonitor(bed.switches)
        self._under_way: dict[tuple[int, int], list[Arrival]] = defaultdict(list)
        self._paths: dict[int, tuple[str, ...]] = {}
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.seen = Observations(rule_changes=self._rules.changes)

    def __enter__(self) -> "Recorder":
        self._count()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        self._follow(math.inf)
        self._taps.close()
        self._rules.close()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """While cables are plugged elsewhere."""
        with self._lock:
            self._follow(-math.inf)
            yield

    def _run(self) -> None:
        while not self._done.is_set():
            self._rules.listen(max(_READ_EVERY_S, len(self._bed.switches) / _SWITCHES_READ_PER_S))
            with self._lock:
                self._count()
                self._follow(time.time() - self._bed.longest_trip_s)

    def _count(self) -> None:
        totals = [0] * 2 * len(self._bed.network.links)
        for cable, ends in self._bed.sent().items():
            totals[2 * cable.position : 2 * cable.position + 2] = (end.bytes for end in ends)
        self.seen.sent_bytes.append((time.time(), totals))

    def _follow(self, sent_before: float) -> None:
        """Note the paths of those probes that have had the time to arrive."""
        for payload, arrival in self._taps.read():
            if len(payload) >= PAYLOAD.size:
                flow, number = PAYLOAD.unpack_from(payload)
                if flow < len(self._traces) and number < len(self._traces[flow].sent):
                    self._under_way[flow, number].append(arrival)
        for flow, number in sorted(self._under_way):
            if (sent := self._traces[flow].sent[number]) < sent_before:
                source, target = self._ends[flow]
                way = self._taps.retrace(source, target, self._under_way.pop((flow, number)))
                if way and way.path != self._paths.get(flow):
                    self._paths[flow] = way.path
                    self.seen.paths.append((sent, flow, way.path))
