format: 1
method: rounding
max_hops: 9
disruptive: true
solve_deadline_ms: 700
failover: true
rule_ms: 3
flow_rate_mbps: 4
stats_interval_s: 5
batch_ms: 6
batch_flows: 7
idle_timeout_s: 8
probe_interval_ms: 90
probe_misses: 10
hold_down_ms: 11
revert: false
reconnect_s: 12
floods: {limit_mbps: 13, block_s: 14, meter_mbps: 1.5}
limits: {packet_ins_per_s: 16, hosts_per_port: 17, hosts: 18, flows_per_port: 19, flows: 20}
switches:
  - {dpid: 0x1, name: s1, rule_ms: 21, mirror_port: 9, lat: 48.1, lon: 11.6}
  - {dpid: "000000000000002a", name: s2}
links: [{dpid: 1, port: 2, capacity_mbps: 22}]
flows:
  - {source: "02:00:00:00:00:01", target: "02:00:00:00:00:0A", rate_mbps: 23, failover: false, keep: true}
hosts: [{mac: "02:00:00:00:00:01", node: s1, dpid: 1, port: 1, ip: 10.0.0.1}]
functions: [{name: firewall, dpid: 0x2a, to_port: 5, from_port: 6}]
plan: plan.json
export: live.json
cluster:
  name: s1
  etcd: ["https://127.0.0.1:2379", "https://[::1]:2379/"]
  prefix: /square
  lease_s: 5
  ca: ca.pem
  cert: member.pem
  key: member.key
http: {enabled: false, host: "::1", port: 8000, token_file: token, cert: http.pem, key: http.key}
