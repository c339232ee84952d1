"""The emulator's probes and captures send the packets that they claim to."""

import pytest

from emulation._probes import Probe
from tests.end_to_end.tools import await_flowing, raw_socket

pytestmark = pytest.mark.sandboxed


def test_probes_have_their_ports_marks_and_version_and_may_share_a_port(build):
    from emulation._capture import ways
    from emulation._traffic import Traffic

    bed = build("a-b", "b-c")
    bed.introduce_hosts()
    packets = [
        ("a", "c", Probe(23, 23, dscp=46)),
        ("a", "c", Probe(23, 23)),
        ("b", "c", Probe(23)),
        ("c", "a", Probe(23, 23)),
        ("a", "c", Probe(23, 5, dscp=10, ipv6=True)),
    ]
    pairs = [(bed.hosts[source], bed.hosts[target]) for source, target, _ in packets]
    with Traffic(pairs, 0.02, [probe for *_, probe in packets]) as traffic:
        await_flowing(bed, traffic.traces)
        with raw_socket(bed.hosts["c"], 0x0800) as ipv4, raw_socket(bed.hosts["c"], 0x86DD) as ipv6:
            frames = [ipv4.recv(99) for _ in range(12)]
            frame = next(f for f in iter(lambda: ipv6.recv(99), None) if f[20] == 17)
    assert {f[15] >> 2 for f in frames if f[34:38] == bytes([0, 23, 0, 23])} == {0, 46}
    assert (int.from_bytes(frame[14:16], "big") >> 6 & 63, frame[54:58]) == (
        10,
        bytes([0, 5, 0, 23]),
    )
    assert not any(trace.duplicates for trace in traffic.traces)
    found = ways(bed, packets)
    assert ["".join(found[packet].path) for packet in packets] == ["abc", "abc", "bc", "cba", "abc"]
