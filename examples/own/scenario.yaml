# 30 flows start together on the network of a Mininet script, whose switches take 20 ms a rule.
# Then the busiest link fails. docs/experiments.md compares two routing methods on it.
network: topo.py
rule_ms: 20
flows: {random: 30}
probe_ms: 50
events:
  - {at: 1, link_down: busiest}
