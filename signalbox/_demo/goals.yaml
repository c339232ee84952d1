# What `signalbox demo --full` plans: Poland's backbone, at rates that one machine can carry.
network: sndlib/polska
demands: demands.csv
capacity_mbps: 6
time_limit: 10
upgrade: {budget: 50%}
protect:
controllers: {types: types.yaml, rates: 2, controllers: 3}
robust: {controllers: 3, attack: 1}
sensors: {targets: [Poznan], sources: [Warsaw, Bialystok], count: 1}
chains: {chains: chains.yaml}
rates: {flows: shares.csv}
