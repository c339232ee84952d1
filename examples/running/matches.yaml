# The chains of telnet.yaml. They join the same nodes, and the more specific match wins.
functions:
  firewall: {at: [s4]}
  ids: {at: [s5]}
chains:
  - {name: telnet, source: s1, target: s2, functions: [firewall], match: {protocol: udp, target_port: 23}}
  - {name: voice, source: s1, target: s2, functions: [ids], match: {dscp: 46}}
