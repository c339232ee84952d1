# Two core switches, and three buildings that each reach both.
format: 1
links:
  - {source: core-a, target: core-b}
  - {source: office, target: core-a}
  - {source: office, target: core-b}
  - {source: library, target: core-a}
  - {source: library, target: core-b}
  - {source: datacentre, target: core-a}
  - {source: datacentre, target: core-b}
hosts:
  - {id: router, node: core-a}
  - {id: dhcp, node: core-b}
  - {id: desk, node: office}
  - {id: visitor, node: office}
  - {id: librarian, node: library}
  - {id: reader, node: library}
  - {id: server, node: datacentre}
