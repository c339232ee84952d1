# signalbox plan chains sndlib/cost266 --chains examples/planning/chains.yaml
format: 1
functions:
  firewall: {at: [Paris, Berlin, Warsaw]}
  ids: {at: [Frankfurt, Lyon], delay_ms: 2}
  compressor: {at: [Amsterdam, Munich], compression: 0.4}
domains:
  FR: [Bordeaux, Lyon, Marseille, Paris, Strasbourg]
  DE: [Berlin, Dusseldorf, Frankfurt, Hamburg, Munich]
  PL: [Krakow, Warsaw]
chains:
  - {name: web, source: Madrid, target: Stockholm, functions: [firewall, ids], rate_mbps: 300}
  - {name: voice, source: London, target: Rome, functions: [firewall], rate_mbps: 100, max_latency_ms: 12}
  - {name: backup, source: Dublin, target: Athens, functions: [compressor, ids], rate_mbps: 400}
  - {name: office, source: Helsinki, target: Lisbon, functions: [firewall, ids], rate_mbps: 200}
