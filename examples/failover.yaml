# With backup paths in the switches, flows survive a cut while the controller is dead.
network: sndlib/polska
controller: {failover: true}
flows: {random: 20, seed: 1}
events:
  - {at: 1, controller_down: true}
  - {at: 2, link_down: busiest}
