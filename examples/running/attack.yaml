# The worst attack on a planned placement. The solver's payoff is checked on the switches.
#   signalbox plan robust sndlib/cost266 --controllers 4 --attack 3 --plan attack.json
#   signalbox emulate attack.yaml
plan: attack.json
flows: {random: 10, seed: 1}
probe_ms: 50
events:
  - {at: 0.5, attack: worst}
