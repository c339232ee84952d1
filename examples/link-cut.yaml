# The smallest useful scenario. The flows take the long way round, and return when the link does.
network: ring:5
flows:
  - {source: s1, target: s2}
  - {source: s3, target: s1}
events:
  - {at: 1, link_down: [s1, s2]}
  - {at: 2, link_up: [s1, s2]}
