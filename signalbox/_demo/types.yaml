types:
  - {name: Ryu, capacity: 60, vulnerabilities: 36, prior_knowledge: 0.1}
  - {name: os-ken, capacity: 60, vulnerabilities: 20, prior_knowledge: 0.5}
