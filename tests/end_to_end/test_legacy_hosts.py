"""Linux hosts on Linux bridges: IPv6, the gateway and DHCP."""

import json
import signal
import subprocess
from itertools import permutations

import pytest

from tests.end_to_end.test_operation import call
from tests.end_to_end.tools import ping, until

pytestmark = pytest.mark.sandboxed

# What udhcpc runs with each lease.
SCRIPT = """#!/bin/sh
[ "$1" = deconfig ] && exit
ip address replace $ip/24 dev $interface
ip route replace default via $router
echo $1 $ip >> $0.log
"""


def ip(host, command):
    return host.run("ip", *f"{command} dev {host.defaultIntf()}".split())


def test_legacy_hosts_get_ipv6_and_renew_their_leases(build, tmp_path):
    """The bridges b and d snoop on MLD. Only c's host, the DHCP server, is in the other VLAN."""
    from emulation._equipment import make_bridge

    ports = [{"dpid": dpid, "port": port} for dpid, port in ((1, 1), (1, 2), (3, 2), (3, 1))]
    vlans = [
        {"id": 10, "gateways": ["10.0.10.1/24", "fd00:10::1/64"], "dhcp_server": "10.0.20.3"},
        {"id": 20, "gateways": ["10.0.20.1/24", "fd00:20::1/64"]},
    ]
    vlans[0]["untagged"], vlans[1]["untagged"] = ports[:3], ports[3:]
    bed = build("a-b", "b-d", "d-c", "a-c")
    a, b, server, d = (bed.hosts[name] for name in "abcd")
    for host in bed.hosts.values():
        ip(host, "address flush scope global")
    for name in "bd":
        make_bridge(bed, name)
    snoop = "ip link set plain type bridge mcast_query_response_interval 10 mcast_querier 1"
    until(bed, lambda: call(bed, "GET", "topology")["islands"] == [["a", "c"]])
    bed.change_settings({"vlans": vlans})
    for name in "bd":
        bed.switches[name].run(*snoop.split())

    def own(host):
        """The address that it has made from the gateway's advertisement."""
        rows = json.loads(ip(host, "-j -6 address show"))[0]["addr_info"]
        return next((x["local"] for x in rows if x["scope"] == "global"), None)

    until(bed, lambda: all(map(own, bed.hosts.values())))
    for source, target in permutations(bed.hosts.values(), 2):
        ping(source, own(target))

    def knows_only_aliases(host):
        cache = {x["dst"]: x.get("lladdr", "") for x in json.loads(ip(host, "-j neighbour show"))}
        return all(cache[own(x)].startswith("0e:55") for x in (a, b, d) if x is not host)

    until(bed, lambda: knows_only_aliases(b) and knows_only_aliases(d))
    b.sysctl(f"ipv6/conf/{b.defaultIntf()}/accept_dad", 1)
    ip(b, f"address add {own(a)}/64")
    until(bed, lambda: "dadfailed" in ip(b, "address show"))

    ip(server, "address add 10.0.20.3/24")
    ip(server, "route add default via 10.0.20.1")
    (script := tmp_path / "script").write_text(SCRIPT)
    script.chmod(0o755)
    (log := tmp_path / "script.log").touch()
    pool = "--dhcp-range=10.0.10.9,10.0.10.9,255.255.255.0", f"--dhcp-leasefile={tmp_path}/leases"
    server.popen(["dnsmasq", "-d", "-p0", "-C/dev/null", "--no-ping", *pool])
    asking = ["busybox", "udhcpc", "-f", "-T1", "-t15", f"-s{script}", f"-i{d.defaultIntf()}"]
    client = d.popen(asking, stderr=subprocess.STDOUT)
    until(bed, lambda: "bound 10.0.10.9" in log.read_text())
    client.send_signal(signal.SIGUSR1)
    until(bed, lambda: "renew 10.0.10.9" in log.read_text())
    client.terminate()
    assert b"sending renew to server 10.0.20.3" in client.communicate()[0]
