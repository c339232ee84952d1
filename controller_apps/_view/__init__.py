"""What is there: switches, ports, links, hosts, legacy segments, functions and counters."""
