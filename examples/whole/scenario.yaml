# A hybrid network with every kind of section. The packets must keep all that the plan promises.
#   signalbox plan all goals.yaml --plan plan.json
#   signalbox emulate scenario.yaml
plan: plan.json
flows:
  - {source: lab, target: west}
  - {source: lab, target: servers}
  - {source: east, target: west}
  - {source: west, target: servers}
  - {source: north, target: servers}
  - {source: edge, target: east}
  - {source: servers, target: north}
expect: {through_sdn: true, planned_paths: true, rate_tolerance: 0.15}
