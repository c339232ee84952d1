# A link of the Abilene backbone drops every packet while its ports stay up.
# Missed probes reveal it; probing more often than the default reveals it sooner.
network: sndlib/abilene
controller: {probe_interval_ms: 100}
flows: {random: 20, seed: 1}
events:
  - {at: 1, link_silent: busiest}
