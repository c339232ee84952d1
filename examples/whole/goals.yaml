# signalbox plan all examples/whole/goals.yaml --plan plan.json
network: campus.csv
upgrade: {budget: 14, never: [north, south]}
controllers: {types: types.yaml, rates: 2}
sensors: {targets: [servers], sources: [lab, east], count: 1}
chains: {chains: chains.yaml}
rates: {flows: flows.csv}
