# The functions and chains of goals.yaml. Of their hosts, only the upgraded ones are used.
functions:
  firewall: {at: [edge, north]}
  ids: {at: [core1, core2]}
chains:
  - {name: guests, source: lab, target: west, functions: [firewall, ids], rate_mbps: 2}
