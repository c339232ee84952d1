# Two core switches, joined twice, and three buildings that each reach both.
format: 1
links:
  - {source: core-a, target: core-b}
  - {source: core-a, target: core-b}
  - {source: datacentre, target: core-a}
  - {source: datacentre, target: core-b}
  - {source: lab, target: core-a, capacity_mbps: 100}
  - {source: lab, target: core-b, capacity_mbps: 100}
  - {source: library, target: core-a, capacity_mbps: 100}
  - {source: library, target: core-b, capacity_mbps: 50}
