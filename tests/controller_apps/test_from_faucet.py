"""A site that has moved from Faucet, on the simulated network."""

from netmodel import settings_from_faucet
from tests.controller_apps.fake_network import ring
from tests.controller_apps.stations import Station, site

CONFIG = """
vlans:
  staff: {vid: 10, faucet_vips: [10.0.10.1/24, "fd00:10::1/64"]}
  servers: {vid: 20, faucet_vips: [10.0.20.1/24, "fd00:20::1/64"], acls_in: [no-telnet]}
  guests: {vid: 30, faucet_vips: [10.0.30.1/24]}
  lab: {vid: 40}
  printers: {vid: 50, faucet_vips: [10.0.50.1/24]}
routers: {inside: {vlans: [staff, servers, lab, printers]}}
acls:
  only-tcp: [rule: {dl_type: 0x800, nw_proto: 6, actions: {allow: 1}}]
  no-telnet:
    - rule: {dl_type: 0x800, nw_proto: 6, tcp_dst: 23, actions: {allow: 0}}
    - rule: {actions: {allow: 1}}
dps:
  a: {dp_id: 1, interfaces: {1: {native_vlan: staff}}}
  b: {dp_id: 2, interfaces: {1: {native_vlan: servers, acl_in: only-tcp}}}
  c: {dp_id: 3, interfaces: {1: {tagged_vlans: [guests, lab, printers]}}}
  d: {dp_id: 4, interfaces: {1: {native_vlan: guests}}}
"""


def test_packets_go_where_faucet_would_let_them(tmp_path):
    (tmp_path / "faucet.yaml").write_text(CONFIG)
    net = site(ring(6), **settings_from_faucet(tmp_path / "faucet.yaml").settings)
    staff, server, visitor = Station(net, 1, 10), Station(net, 2, 20), Station(net, 4, 30)
    guest, lab, printer = (Station(net, 3, vid, tag=vid) for vid in (30, 40, 50))
    stray, other_stray = Station(net, 5, 60), Station(net, 6, 60)
    net.run(1)
    web, telnet = ({"protocol": "tcp", "target_port": port} for port in (80, 23))
    assert server.gets(staff, **telnet) and server.gets(staff, version=6)
    assert staff.gets(server, **web)
    assert not staff.gets(server, **telnet)  # the VLAN's ACL comes after the port's
    assert not staff.gets(server, protocol="udp")  # the drop at the end of the port's
    assert guest.gets(visitor)
    assert not guest.gets(staff) and not staff.gets(guest)  # no router joins them
    assert not staff.gets(lab)  # it has no gateway
    assert staff.gets(printer) and not staff.gets(printer, version=6)
    assert not stray.gets(other_stray)  # Faucet does not name their ports
