format: 1
network: network.yaml
plan: plan.json
functions: {firewall: {block_ports: [23]}}
controller: {method: shortest, failover: true, floods: {limit_mbps: 2}}
cluster: {controllers: [s1, s2, s3, s4], frameworks: {s1: ryu, s2: ryu, s3: os-ken, s4: os-ken}, etcd: 3, lease_s: 4}
flows:
  - {source: s1, target: s3, rate_mbps: 5, failover: false, port: 23, blocked: true}
  - {source: s2, target: s4}
rule_ms: {default: 20, s2: 50}
events:
  - {at: 1, link_down: busiest}
  - {at: 2, link_silent: [s2, s3]}
  - {at: 3, link_up: [s2, s3]}
  - {at: 4, switch_down: s4}
  - {at: 5, switch_up: s4}
  - {at: 6, host_move: {host: s2, to: s3}}
  - {at: 7, controller_down: true}
  - {at: 8, controller_up: s1}
  - {at: 9, controller_pause: s3}
  - {at: 10, controller_resume: s3}
  - {at: 11, etcd_down: 2}
  - {at: 12, etcd_up: true}
  - {at: 13, node_down: s1}
  - {at: 14, node_up: s1}
  - {at: 15, function_down: {name: firewall, node: s2}}
  - {at: 16, function_up: {name: firewall, node: s2}}
  - {at: 17, flood: {source: s1, target: s2, rate_mbps: 8, seconds: 3}}
  - {at: 21, apply_plan: plan.json}
  - {at: 22, attack: worst}
expect: {max_outage_ms: 300, max_lost: 9, max_flood_ms: 2000, rate_tolerance: 0.2, through_sdn: true, controlled: 3}
probe_ms: 50
duration_s: 25
