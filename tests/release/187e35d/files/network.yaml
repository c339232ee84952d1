format: 1
name: square
nodes:
  - {id: s1, lat: 48.1, lon: 11.6, rule_ms: 5, x: 0, y: 0}
  - {id: s2, lat: 47.4, lon: 8.5, rule_ms: 6, x: 1, y: 0}
  - {id: s3, lat: 45.5, lon: 9.2, rule_ms: 7, x: 1, y: 1}
  - {id: s4, lat: 46.1, lon: 14.5, rule_ms: 8, x: 0, y: 1}
links:
  - {source: s1, target: s2, capacity_mbps: 100, delay_ms: 2}
  - {source: s2, target: s3, capacity_mbps: 200, delay_ms: 3}
  - {source: s3, target: s4, capacity_mbps: 300, delay_ms: 4}
  - {source: s4, target: s1, capacity_mbps: 1000, delay_ms: 5, capacity_assumed: true}
demands:
  - {source: s1, target: s3, rate_mbps: 10}
  - {source: s2, target: s4, rate_mbps: 20}
