# A campus with three VLANs, as its controller would be set up:
#   SIGNALBOX_CONFIG=examples/site/settings.yaml ryu-manager controller_apps.fabric
# scenario.yaml plays the same site on Open vSwitch.
format: 1
switches:
  - {dpid: 0x1, name: core-a}
  - {dpid: 0x2, name: core-b}
  - {dpid: 0x3, name: office, mirror_port: 5}
  - {dpid: 0x4, name: library, mirror_port: 5}
  - {dpid: 0x5, name: datacentre}

# Links between switches need no settings. Port 1 of the datacentre is a hypervisor's trunk.
vlans:
  - id: 10
    name: staff
    gateways: [10.0.10.1/24, "fd00:10::1/64"]
    dhcp_server: 10.0.30.2
    untagged: [{dpid: 0x3, port: 1}, {dpid: 0x4, port: 1}]
    tagged: [{dpid: 0x5, port: 1}]
  - id: 20
    name: guests
    gateways: [10.0.20.1/24, "fd00:20::1/64"]
    dhcp_server: 10.0.30.2
    untagged: [{dpid: 0x3, port: 4}, {dpid: 0x4, port: 4}]
  - id: 30
    name: servers
    gateways: [10.0.30.1/24, "fd00:30::1/64"]
    untagged: [{dpid: 0x1, port: 1}, {dpid: 0x2, port: 1}]
    tagged: [{dpid: 0x5, port: 1}]

# The upstream router is on port 1 of core-a.
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.30.254}
  - {prefix: "::/0", via: "fd00:30::fe"}

# The first rule that matches decides. All else is allowed.
access:
  - {name: no-tftp, action: deny, match: {protocol: udp, target_port: 69}}
  - {name: guests-not-to-staff, action: deny, match: {vlan: 20, target_ip: 10.0.10.0/24}}
  - {name: guests-not-to-staff-6, action: deny, match: {vlan: 20, target_ip: "fd00:10::/64"}}
  - {name: watch-dns, action: mirror, match: {protocol: udp, target_port: 53}}
  - {name: guests-quic, action: meter, rate_mbps: 1, match: {vlan: 20, protocol: udp, target_port: 443}}
