# A network from a file. A core switch reboots, and then the library's host moves to the lab.
network: networks/campus.yaml
flows:
  - {source: lab, target: datacentre, rate_mbps: 60}
  - {source: library, target: datacentre, rate_mbps: 30}
  - {source: datacentre, target: library, rate_mbps: 30}
events:
  - {at: 1, switch_down: core-a}
  - {at: 2, switch_up: core-a}
  - {at: 5, host_move: {host: library, to: lab}}
