# Three controllers of two types lose a member of etcd, and then every controller of one type.
#   signalbox plan controllers topozoo/Abilene --types types.yaml --rates 2 --controllers 3 --plan cluster.json
#   signalbox emulate cluster.yaml
plan: cluster.json
cluster: {etcd: 3}
flows: {random: 20, seed: 1}
probe_ms: 50
events:
  - {at: 0.5, etcd_down: 1}
  - {at: 1, controller_down: {type: os-ken}}
expect: {max_lost: 0, controlled: 11}
