"""Ways to send packets through a testbed and to look into its switches."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

PATIENCE_S = 20


def until(bed, condition):
    assert bed.wait(condition, PATIENCE_S), "it did not happen in time"


def ping(host, address):
    """One echo request, which must be answered once."""
    output = host.run("ping", "-c1", "-W10", address)
    assert "1 received" in output
    assert "DUP" not in output


def traffic(bed, *pairs, interval_s=0.01):
    from emulation._traffic import Traffic

    return Traffic([(bed.hosts[a], bed.hosts[b]) for a, b in pairs], interval_s)


def await_flowing(bed, traces):
    """Wait until probes that are yet to be sent arrive."""
    now = time.time()
    until(bed, lambda: all(trace.flows_since(now) for trace in traces))


def rules(bed, switch, match=""):
    dump = bed.switches[switch].ovs(
        "ovs-ofctl", "-OOpenFlow13", "dump-flows", bed.switches[switch].name, match
    )
    return dump.splitlines()[1:]


def identities(bed):
    """Every switch's rules, without counters. A rule that is rewritten gets a new cookie."""
    counters = r"(duration|n_packets|n_bytes)=\S+ "
    running = (name for name, switch in bed.switches.items() if switch.running)
    return {(name, re.sub(counters, "", rule)) for name in running for rule in rules(bed, name)}


def lost(traces):
    return sum(len(trace.sent) - len(trace.arrived) + trace.duplicates for trace in traces)


def holders(bed, source, target):
    """The switches that hold a rule for one flow."""
    match = f"dl_src={bed.hosts[source].mac},dl_dst={bed.hosts[target].mac}"
    return {name for name, s in bed.switches.items() if s.running and rules(bed, name, match)}


def packets(rule):
    return int(re.search(r"n_packets=(\d+)", rule)[1])


def transfer(source, target, address, data):
    """Send `data` over TCP, and return what arrives."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with target.socket(family) as server, source.socket(family) as client:
        server.bind((address, 0))
        server.listen()
        server.settimeout(PATIENCE_S)
        client.settimeout(PATIENCE_S)
        client.connect(server.getsockname())
        with server.accept()[0] as peer, ThreadPoolExecutor() as pool:
            peer.settimeout(PATIENCE_S)
            arrived = pool.submit(peer.makefile("rb").read)
            client.sendall(data)
            client.shutdown(socket.SHUT_WR)
            return arrived.result()


def raw_socket(host, ethertype):
    raw = host.socket(socket.AF_PACKET, socket.SOCK_RAW)
    raw.bind((host.defaultIntf().name, ethertype))
    raw.settimeout(PATIENCE_S)
    return raw
