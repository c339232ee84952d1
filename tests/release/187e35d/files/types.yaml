format: 1
types:
  - {name: Ryu, capacity: 60, vulnerabilities: 36, prior_knowledge: 0.1, slack: 0.9}
  - {name: os-ken, capacity: 50, vulnerabilities: 20, prior_knowledge: 0.5, slack: 0.8}
