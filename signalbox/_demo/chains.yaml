functions:
  firewall: {at: [Bydgoszcz, Katowice]}
chains:
  - {name: office, source: Gdansk, target: Wroclaw, functions: [firewall], rate_mbps: 1}
