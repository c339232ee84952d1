# Traffic from west to east passes a firewall and then an IDS, before and after a link cut.
#   signalbox plan chains domains.csv --chains functions.yaml --plan chain.json
#   signalbox emulate chain.yaml
plan: chain.json
functions:
  firewall: {block_ports: [23]}
flows:
  - {source: w1, target: e2}
  - {source: w1, target: e2, port: 23, blocked: true}
  - {source: e2, target: w1, port: 23}
events:
  - {at: 1, link_down: [c2, e1]}
