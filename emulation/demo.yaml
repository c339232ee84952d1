# `signalbox demo`: a pan-European backbone loses its busiest link, then its busiest switch.
format: 1
network: sndlib/cost266
flows: {random: 40, seed: 1}
events:
  - {at: 2, link_down: busiest}
  - {at: 5, switch_down: busiest}
