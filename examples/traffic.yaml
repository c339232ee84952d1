# A download shares its link with a UDP stream, and goes the long way round once that link is cut.
network: ring:4
controller: {method: shortest}
delays: true
traffic:
  - {source: s1, target: s2, size_mb: 400}
  - {source: s1, target: s2, protocol: udp, rate_mbps: 300, at: 1, seconds: 2}
events:
  - {at: 2, link_down: [s1, s2]}
expect: {max_completion_s: 10}
