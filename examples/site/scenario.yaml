# The campus of settings.yaml, through a cut link, a change of settings and a restart:
#   sudo signalbox emulate examples/site/scenario.yaml
# The testbed fills in the ports of the VLANs from `hosts`.
format: 1
network: network.yaml
controller:
  vlans:
    - {id: 10, name: staff, gateways: [10.0.10.1/24, "fd00:10::1/64"], dhcp_server: 10.0.30.2}
    - {id: 20, name: guests, gateways: [10.0.20.1/24, "fd00:20::1/64"], dhcp_server: 10.0.30.2}
    - {id: 30, name: servers, gateways: [10.0.30.1/24, "fd00:30::1/64"]}
  routes:
    - {prefix: 0.0.0.0/0, via: 10.0.30.254}
    - {prefix: "::/0", via: "fd00:30::fe"}
  access:
    - {name: no-tftp, action: deny, match: {protocol: udp, target_port: 69}}
    - {name: guests-not-to-staff, action: deny, match: {vlan: 20, target_ip: 10.0.10.0/24}}
    - {name: guests-not-to-staff-6, action: deny, match: {vlan: 20, target_ip: "fd00:10::/64"}}
    - {name: watch-dns, action: mirror, match: {protocol: udp, target_port: 53}}
    - {name: guests-quic, action: meter, rate_mbps: 1, match: {vlan: 20, protocol: udp, target_port: 443}}
hosts:
  desk: {vlan: 10}
  librarian: {vlan: 10}
  visitor: {vlan: 20}
  reader: {vlan: 20}
  server: {vlan: 30, tagged: true, address: [10.0.30.5/24, "fd00:30::5/64"]}
  dhcp: {vlan: 30, address: 10.0.30.2/24}
  router: {vlan: 30, address: [10.0.30.254/24, "fd00:30::fe/64"]}
flows:
  - {source: desk, target: librarian}
  - {source: desk, target: server}
  - {source: server, target: librarian, ipv6: true}
  - {source: reader, target: server, port: 53}
  - {source: visitor, target: router}
  - {source: visitor, target: desk, blocked: true}
  - {source: reader, target: desk, ipv6: true, blocked: true}
  - {source: desk, target: server, port: 69, blocked: true}
  - {source: visitor, target: reader, blocked_from: 4.5}
events:
  - {at: 1, link_down: [office, core-a]}
  - at: 2
    settings:
      access:
        - {name: no-tftp, action: deny, match: {protocol: udp, target_port: 69}}
        - {name: guests-to-servers, action: allow, match: {vlan: 20, target_ip: 10.0.30.0/24}}
        - {name: guests-to-nothing-else, action: deny, match: {vlan: 20}}
  - {at: 5, controller_down: true}
  - {at: 5.5, controller_up: true}
duration_s: 10
expect: {max_outage_ms: 500}
