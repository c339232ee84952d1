# Three flows share a ring of 6 Mbit/s links, held to their rates by meters.
#   signalbox plan rates ring:4 --capacity-mbps 6 --flows shares.csv --plan rates.json
#   signalbox emulate rates.yaml
plan: rates.json
flows: [{source: s1, target: s2}, {source: s1, target: s3}, {source: s1, target: s4}]
expect: {rate_tolerance: 0.15}
