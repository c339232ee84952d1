# The chain of chain.yaml. Its path passes switches twice.
functions:
  firewall: {at: [c2]}
  ids: {at: [c1, w2]}
domains: {west: [w1, w2], centre: [c1, c2], east: [e1, e2]}
chains:
  - {name: office, source: w1, target: e2, functions: [firewall, ids], rate_mbps: 10}
