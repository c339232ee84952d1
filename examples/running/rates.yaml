# Three flows on links far wider than their rates, so that only meters can hold them to those.
#   signalbox plan rates ring:4 --flows shares.csv --up-to-demand --plan rates.json
#   signalbox emulate rates.yaml
plan: rates.json
flows: [{source: s1, target: s2}, {source: s1, target: s3}, {source: s1, target: s4}]
expect: {rate_tolerance: 0.15}
