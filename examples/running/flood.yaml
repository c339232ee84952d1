# A sensor sees a flood to Denver, which is then dropped where it enters. Another flow carries on.
#   signalbox plan sensors topozoo/Abilene --targets Denver --sources Chicago,Atlanta --count 1 --plan flood.json
#   signalbox emulate flood.yaml
plan: flood.json
controller:
  floods: {limit_mbps: 2, block_s: 30}
flows: [{source: Atlanta, target: Denver}]
events:
  - {at: 0.5, flood: {source: Chicago, target: Denver, rate_mbps: 8, seconds: 4}}
expect: {max_flood_ms: 2000, max_lost: 0}
