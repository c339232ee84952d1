# signalbox plan controllers sndlib/cost266 --types examples/planning/types.yaml --rates 2 --controllers 3
# os-ken is a fork of Ryu, so an attack on one teaches much about the other. The counts are examples.
format: 1
types:
  - {name: Ryu, capacity: 60, vulnerabilities: 36, slack: 0.9}
  - {name: os-ken, capacity: 60, vulnerabilities: 20, shared: {Ryu: 18}, slack: 0.9}
