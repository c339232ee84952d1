# Abilene with four SDN switches. The rest are learning switches with spanning tree.
#   signalbox plan protect topozoo/Abilene --switches 4 --plan hybrid.json
#   signalbox emulate hybrid.yaml
plan: hybrid.json
flows: all
probe_ms: 200
expect: {through_sdn: true}
