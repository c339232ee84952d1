# signalbox plan controllers sndlib/cost266 --types examples/planning/types.yaml --rates 2 --controllers 3
format: 1
types:
  - {name: Ryu, capacity: 60, vulnerabilities: 36, prior_knowledge: 0.1, slack: 0.9}
  - {name: os-ken, capacity: 60, vulnerabilities: 20, prior_knowledge: 0.5, slack: 0.9}
