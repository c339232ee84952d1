# A grid is cut in two. The flow across the cut resumes as soon as one link is mended.
network: grid:2x3
flows:
  - {source: r1c1, target: r2c3}
  - {source: r1c2, target: r2c2}
events:
  - {at: 1, link_down: [r1c1, r1c2]}
  - {at: 1, link_down: [r2c1, r2c2]}
  - {at: 3, link_up: [r2c1, r2c2]}
