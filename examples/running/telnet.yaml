# Only UDP to port 23 passes the firewall, which drops it. Marked packets pass an IDS, and the rest
# of the traffic between the same hosts takes the short way.
#   signalbox plan chains ring:5 --chains matches.yaml --plan telnet.json
#   signalbox emulate telnet.yaml
plan: telnet.json
functions:
  firewall: {block_ports: [23]}
flows:
  - {source: s1, target: s2, port: 23, blocked: true}
  - {source: s1, target: s2, port: 23, dscp: 46, blocked: true}
  - {source: s1, target: s2, port: 5060, dscp: 46}
  - {source: s1, target: s2, port: 53}
