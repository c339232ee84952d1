# What `signalbox demo --full` runs. Its flows are the demands that were planned for.
plan: plan.json
controller:
  floods: {limit_mbps: 1.5}
  replan:
    upgrade: {budget: 5}
    controllers: {apply: true}
    sensors: {apply: true}
    chains: {apply: true}
    rates: {apply: true}
events:
  - {at: 1, attack: worst}
  - {at: 7, controller_down: {type: Ryu}}
  - {at: 11, flood: {source: Warsaw, target: Poznan, rate_mbps: 3, seconds: 4}}
expect: {through_sdn: true, rate_tolerance: 0.15}
