# No plan is given. The apps make the first one, and mend it when the sensor's switch dies.
#   signalbox emulate replan.yaml
network: topozoo/Abilene
controller:
  floods: {limit_mbps: 2}
  replan:
    sensors:
      targets: [Denver]
      sources: [Chicago, Atlanta]
      sites: [Kansas City, Seattle]
      apply: true
flows: [{source: Atlanta, target: Denver}]
events:
  - {at: 0.5, switch_down: Kansas City}
  - {at: 6, flood: {source: Chicago, target: Denver, rate_mbps: 8, seconds: 4}}
expect: {max_flood_ms: 2000}
