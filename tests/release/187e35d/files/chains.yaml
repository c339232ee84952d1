format: 1
functions:
  firewall: {at: [s2, s4], compression: 0.5, delay_ms: 2}
  ids: [s3]
domains: {west: [s1, s2], east: [s3, s4]}
slices: [[s2, s3], [s4, s1]]
chains:
  - {name: web, source: s1, target: s3, functions: [firewall, ids], rate_mbps: 30, max_latency_ms: 40}
