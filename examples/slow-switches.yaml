# 40 flows arrive together on switches that take 50 ms a rule. The controller is not told so; it
# learns that from its barriers. Compare the set-up time with `method: shortest`.
network: sndlib/germany50
controller: {method: balanced}
rule_ms: 50
flows: {random: 40, seed: 1}
probe_ms: 200
